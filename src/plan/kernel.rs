//! What the host has to know of a bound kernel to launch it.

use std::ops::Range;
use std::sync::Arc;

use super::{Anchor, Assumptions, Footprint, Obligations, Settings, Signature};
use crate::syntax::Sources;

/// What the binder tells a launch about its kernel.
#[derive(Debug)]
pub(crate) struct Plan {
    pub signature: Signature,
    pub settings: Settings,
    /// Positions that a thread takes in one trip round the unrolled loop.
    pub copies: u32,
    /// The most positions that a thread takes in a loose tile of `for-each` or `map`.
    pub loose_rows: u32,
    /// The entry's parameters before the user's, as their [places](super::Quantity::place).
    pub quantities: Vec<Range<usize>>,
    /// The accesses that every position makes.
    pub certain: Vec<Arc<Footprint>>,
    pub assumptions: Assumptions,
    pub anchors: Vec<Anchor>,
    /// What a safe launch has to test. It is empty where no launch is safe.
    pub obligations: Obligations,
    /// Where the spans of the footprints point.
    pub sources: Sources,
}

impl Plan {
    /// Positions that a block takes in one trip round the unrolled loop.
    #[inline]
    pub(super) fn group_length(&self) -> u64 {
        u64::from(self.copies) * u64::from(self.settings.block_length)
    }
}
