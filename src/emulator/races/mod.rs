//! Finds data races: two accesses to a byte by different threads, at least one of them a write,
//! with nothing that orders them.
//!
//! Under this check one host thread runs the blocks in turn, so one clock times all accesses.
//! `shadow` remembers the last accesses to each location, `clock` knows which of them a thread is
//! ordered after, and `rules` says which of the rest are races.

mod check;
mod clock;
mod copies;
mod polling;
mod record;
mod rules;
mod shadow;
mod thread_times;

pub(super) use check::{Conflict, Races, Touch};
pub(super) use clock::Pause;
pub(super) use clock::mbarrier::Arrivals;
pub(super) use copies::Copies;
pub(super) use record::Kind;
