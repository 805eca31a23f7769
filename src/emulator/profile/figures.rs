//! The figures of a launch, as users get them.

use std::ops::AddAssign;

/// The unit in which a GPU moves global memory.
pub(crate) const SECTOR_BYTES: u64 = 32;

/// What one launch did to memory, from [`Emulator::take_profile`](crate::Emulator::take_profile).
///
/// These are counts from the PTX as it is written. They are not times, and no GPU measured them.
/// `Display` gives a table with the worst source lines.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// The blocks in the grid, even if only some of them were run.
    pub blocks: u64,
    /// Loads from global memory. Atomics count neither here nor as stores.
    pub global_loads: GlobalAccesses,
    /// Stores to global memory.
    pub global_stores: GlobalAccesses,
    /// Loads from shared memory.
    pub shared_loads: SharedAccesses,
    /// Stores to shared memory.
    pub shared_stores: SharedAccesses,
    /// The mean number of lanes in the instructions that warps issue, which is at most 32. A lane
    /// that an instruction's guard turns off still counts.
    pub active_lanes: f64,
    /// The most times that any warp waits for global memory, if it issues the PTX in order.
    pub round_trips: u64,
    /// Each source line that accessed global or shared memory, ordered by file and line.
    pub lines: Vec<LineProfile>,
}

/// The share of one source line in a [`Profile`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LineProfile {
    /// The compiler's input if the PTX has line information, and otherwise the PTX source.
    pub file: String,
    /// Counted from 1.
    pub line: u32,
    /// Its loads from global memory.
    pub global_loads: GlobalAccesses,
    /// Its stores to global memory.
    pub global_stores: GlobalAccesses,
    /// Its loads from shared memory.
    pub shared_loads: SharedAccesses,
    /// Its stores to shared memory.
    pub shared_stores: SharedAccesses,
}

/// Loads or stores of global memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GlobalAccesses {
    /// Accesses by a warp.
    pub requests: u64,
    /// The distinct 32-byte sectors in each request, summed.
    pub sectors: u64,
    /// The distinct bytes in each request, summed.
    pub bytes: u64,
}

impl GlobalAccesses {
    /// The share of the bytes in the touched sectors that were asked for. With no requests it is 1.
    pub fn efficiency(&self) -> f64 {
        match self.sectors {
            0 => 1.0,
            sectors => self.bytes as f64 / (sectors * SECTOR_BYTES) as f64,
        }
    }
}

impl AddAssign for GlobalAccesses {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.sectors += other.sectors;
        self.bytes += other.bytes;
    }
}

/// Loads or stores of shared memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedAccesses {
    /// Accesses by a warp.
    pub requests: u64,
    /// The most distinct 4-byte words that each request has in one of the 32 banks, summed.
    pub wavefronts: u64,
}

impl AddAssign for SharedAccesses {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.wavefronts += other.wavefronts;
    }
}
