//! Where something happened, kept until a report may need it.

use crate::emulator::program::{Extent, Pc};

/// A thread of the running block, at an operation.
#[derive(Clone, Copy, Hash)]
pub(in crate::emulator::run) struct Site {
    pub thread: usize,
    pub pc: Pc,
}

/// An address, in a form that can still be put in words after its function has returned.
#[derive(Clone, Copy)]
pub(in crate::emulator::run) enum Location<'a> {
    Generic(u64),
    /// An offset in, or from, a variable of some frame.
    Local(&'a Extent, i64),
}
