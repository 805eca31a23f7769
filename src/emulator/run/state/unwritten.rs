//! Which of a warp's registers and stack bytes hold a value from memory that was never written.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::site::{Location, Site};
use crate::emulator::lanes::Mask;

/// Past this many, a copy on the stack is reported where it is read, not where its original was.
const COPIES_TRACED: usize = 1 << 12;

/// The read of unwritten memory that a value comes from.
#[derive(Clone, Copy)]
pub(in crate::emulator::run) struct UnwrittenRead<'a> {
    pub site: Site,
    pub location: Location<'a>,
    pub bytes: u64,
    /// Whether the value is more than a copy of what was read.
    pub is_computed: bool,
}

/// The values of one warp that come from unwritten memory.
#[derive(Default)]
pub(in crate::emulator::run) struct UnwrittenValues<'a> {
    /// The lanes of each row of the warp. Empty until there is such a value.
    masks: Vec<Mask>,
    /// By row and lane.
    causes: FxHashMap<(usize, usize), UnwrittenRead<'a>>,
    /// By local address and lane. Those bytes count as unwritten again.
    copies: BTreeMap<(u64, usize), UnwrittenRead<'a>>,
    /// What each lane has brought to its latest shuffle.
    pub shuffled: FxHashMap<usize, UnwrittenRead<'a>>,
}

impl<'a> UnwrittenValues<'a> {
    #[inline(always)]
    pub fn exist(&self) -> bool {
        !self.masks.is_empty()
    }

    pub fn bytes(&self) -> usize {
        (self.causes.len() + self.copies.len()) * size_of::<((u64, usize), UnwrittenRead<'_>)>()
    }

    pub fn mask(&self, row: usize) -> Mask {
        self.masks.get(row).copied().unwrap_or(0)
    }

    pub fn cause(&self, row: usize, lane: usize) -> Option<UnwrittenRead<'a>> {
        (self.mask(row) >> lane & 1 == 1).then(|| self.causes[&(row, lane)])
    }

    pub fn set(&mut self, row: usize, lane: usize, cause: Option<UnwrittenRead<'a>>) {
        let Some(cause) = cause else {
            return self.clear(row, 1 << lane);
        };
        self.masks.resize(self.masks.len().max(row + 1), 0);
        self.masks[row] |= 1 << lane;
        self.causes.insert((row, lane), cause);
    }

    pub fn clear(&mut self, row: usize, lanes: Mask) {
        if let Some(mask) = self.masks.get_mut(row) {
            *mask &= !lanes;
        }
    }

    /// A frame begins at this row and this local address.
    pub fn open_frame(&mut self, lanes: Mask, first_row: usize, base: u64) {
        self.masks
            .iter_mut()
            .skip(first_row)
            .for_each(|mask| *mask &= !lanes);
        drop(self.copies.split_off(&(base, 0)));
    }

    pub fn copy_at(&self, address: u64, lane: usize) -> Option<UnwrittenRead<'a>> {
        self.copies.get(&(address, lane)).copied()
    }

    /// An argument or a result goes from one frame to another.
    pub fn pass(&mut self, lanes: Mask, from: u64, to: u64, bytes: u64) {
        let within = self.copies.range((from, 0)..(from + bytes, 0));
        let passed = within.filter(|((_, lane), _)| lanes >> lane & 1 == 1);
        let passed: Vec<_> = passed
            .map(|(&(at, lane), &cause)| (at - from + to, lane, cause))
            .collect();
        for (address, lane, cause) in passed {
            self.trace_copy(address, lane, cause);
        }
    }

    pub fn trace_copy(&mut self, address: u64, lane: usize, cause: UnwrittenRead<'a>) {
        if self.copies.len() < COPIES_TRACED {
            self.copies.insert((address, lane), cause);
        }
    }

    pub fn finish_shuffle(&mut self, row: usize, lane: usize, source: usize) {
        self.set(row, lane, self.shuffled.get(&source).copied());
    }
}
