//! The state of an `mbarrier`. It is kept beside shared memory, since PTX does not define its bits.

use rustc_hash::FxHashMap;

use crate::emulator::races::Arrivals;

/// A block's, by their generic addresses.
pub(in crate::emulator::run) type Mbarriers = FxHashMap<u64, Box<Mbarrier>>;

/// For each thread, the number below which its copies are tracked.
type TrackedCopies = FxHashMap<usize, u64>;

#[derive(Default)]
pub(in crate::emulator::run) struct Mbarrier {
    /// Whether the current phase is an odd one.
    pub parity: bool,
    /// Arrivals for each phase, and those that the current one still needs.
    pub expected: u32,
    pub pending: u32,
    /// The transactions that the current phase still needs. They may complete before they are expected.
    pub transactions: i64,
    pub arrivals: Arrivals,
    pub copies_of_phase: TrackedCopies,
    /// Of completed phases, until a thread waits for one.
    pub completed_copies: TrackedCopies,
}

impl Mbarrier {
    /// Goes on to the next phase if the current one has all that it needs, and says whether it did.
    pub fn try_complete(&mut self) -> bool {
        let is_complete = (self.pending, self.transactions) == (0, 0);
        if is_complete {
            (self.parity, self.pending) = (!self.parity, self.expected);
            self.arrivals.complete_phase();
            self.completed_copies.extend(self.copies_of_phase.drain());
        }
        is_complete
    }
}
