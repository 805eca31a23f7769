//! The arguments of a launch, with no Rust types.

use smallvec::SmallVec;

use super::refuse;
use crate::backend::Origin;
use crate::error::Result;

/// Room for a loop's parameters and the longest tuple of arguments, so that a launch does not allocate.
/// Fill one with `extend`: `collect` would then move all of its room, which is slow enough to measure.
pub(crate) type Slots<T> = SmallVec<[T; 24]>;

/// An argument with its type erased. `pub` only for the sealed traits that return it.
#[derive(Clone, Copy, Debug)]
pub enum RawArg<'a> {
    Value(&'a [u8]),
    Buffer {
        address: u64,
        bytes: u64,
        origin: Origin,
    },
}

impl RawArg<'_> {
    /// The bytes of the kernel's parameter.
    #[inline]
    pub(super) fn passed(&self) -> &[u8] {
        match self {
            Self::Value(bytes) => bytes,
            Self::Buffer { address, .. } => bytemuck::bytes_of(address),
        }
    }

    /// Refuses memory that safe code could free while a kernel uses it.
    #[inline]
    pub(crate) fn require_borrow(&self, argument: usize) -> Result<()> {
        match self {
            Self::Buffer {
                origin: Origin::Unborrowed,
                ..
            } => refuse(format!(
                "argument {argument} is a `DeviceSlice`, which does not keep its memory alive; pass the `DeviceBuffer`, a part of what `Scope::lend` returns, or use the unsafe `launch`"
            )),
            _ => Ok(()),
        }
    }
}
