//! What the emulator reports without stopping the kernel.

use std::fmt;

use crate::error::{Error, Place};

/// Two accesses to data that nothing orders, and that are legal only because they are `volatile`.
///
/// It comes from [`Emulator::take_warnings`](crate::Emulator::take_warnings). `Display` and `Debug`
/// both give the whole message, with both source lines.
#[derive(Clone)]
pub struct Warning {
    pub(super) report: Error,
    pub(super) other_place: Option<Place>,
}

impl Warning {
    /// The access that came later in this run.
    pub fn place(&self) -> Option<&Place> {
        self.report.place()
    }

    /// The access that it races with.
    pub fn other_place(&self) -> Option<&Place> {
        self.other_place.as_ref()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.report, f)
    }
}

impl fmt::Debug for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
