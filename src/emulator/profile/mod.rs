//! Counts what a launch does to memory. `docs/profile.md` defines the figures.

mod counters;
mod figures;
mod request;
mod scoreboard;
mod table;

pub(super) use counters::{Counters, Profiler};
#[cfg(feature = "cli")]
pub(crate) use figures::SECTOR_BYTES;
pub use figures::{GlobalAccesses, LineProfile, Profile, SharedAccesses};
pub(crate) use request::Request;
pub(super) use scoreboard::Scoreboard;
