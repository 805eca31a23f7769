//! Shows the race check where asynchronous copies start and where they are waited for.

use crate::emulator::lanes::LANES;
use crate::emulator::races::Touch;
use crate::emulator::run::state::{Mbarrier, Step};
use crate::error::{ErrorKind, Result};

impl Step<'_, '_> {
    /// For a copy's read or write, if the race check follows that memory.
    pub fn start_copy(&mut self, touch: Option<Touch>, repeats_value: bool) -> Result<()> {
        let Some(touch) = touch else { return Ok(()) };
        self.check_race(&touch, false, repeats_value)?;
        self.worker.copies.start(touch);
        if self.worker.copies.is_full() {
            let message = "the race check has no room for more copies that nothing waits for";
            return Err(self.stop(ErrorKind::Limit, touch.thread % LANES, message));
        }
        Ok(())
    }

    /// A lane has waited for the copies of `starter` that have numbers below `end`. They count as
    /// made now by that lane, so other threads have to be ordered after the wait.
    pub fn finish_copies(&mut self, lane: usize, starter: usize, end: u64) -> Result<()> {
        let thread = self.warp.thread(lane);
        while let Some(touch) = self.worker.copies.finish_one(starter, end) {
            self.check_race(&Touch { thread, ..touch }, false, true)?;
        }
        Ok(())
    }

    /// A lane has found that an `mbarrier`'s phase is complete.
    pub fn acquire_phase(&mut self, lane: usize, mbarrier: &mut Mbarrier) -> Result<()> {
        let thread = self.warp.thread(lane);
        let Some(races) = &mut self.worker.races else {
            return Ok(());
        };
        races.clock.wait(thread, &mut mbarrier.arrivals);
        let finishes_copies = !mbarrier.completed_copies.is_empty();
        for (starter, end) in mbarrier.completed_copies.drain() {
            self.finish_copies(lane, starter, end)?;
        }
        if let Some(races) = self.worker.races.as_mut().filter(|_| finishes_copies) {
            races.clock.add_to_phase(thread, &mut mbarrier.arrivals);
        }
        Ok(())
    }
}
