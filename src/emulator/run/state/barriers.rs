//! Which warps of a block have arrived at each of its barriers.

use super::site::Site;
use crate::emulator::lanes::{LANES, Mask};

pub(in crate::emulator::run) const BARRIERS: usize = 16;

/// In these masks a bit is a warp.
#[derive(Default, Hash)]
pub(in crate::emulator::run) struct Barriers {
    pub pending: [Option<Pending>; BARRIERS],
    pub running_warps: Mask,
    pub held_warps: Mask,
    /// For each warp that a barrier has let go, how many threads voted yes, of how many.
    pub votes: [(u32, u32); LANES],
}

#[derive(Clone, Copy, Hash)]
pub(in crate::emulator::run) struct Pending {
    pub first: Site,
    /// `None` is the whole block.
    pub expected_threads: Option<u32>,
    pub arrived_warps: Mask,
    /// A warp that does not wait can arrive again.
    pub arrivals: u32,
    pub waiting_warps: Mask,
    pub ayes: u32,
    pub voters: u32,
}

impl Barriers {
    pub fn reset(&mut self, warps: usize) {
        self.pending = [None; BARRIERS];
        self.running_warps = Mask::MAX >> (LANES - warps);
        self.held_warps = 0;
    }

    pub fn holds(&self, warp: usize) -> bool {
        self.held_warps >> warp & 1 == 1
    }
}
