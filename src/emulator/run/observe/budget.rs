//! The bounds on a kernel's time and on its stacks, without which PTX could hang the host or exhaust it.

use std::sync::atomic::Ordering::Relaxed;

use crate::emulator::run::state::{Step, Warp, Worker};
use crate::error::{Error, ErrorKind, Result};

/// Instructions between looks at the budget, and at whether another block has failed.
const CHECK_INTERVAL: u64 = 1 << 12;

/// Where the user sets no budget: for instructions and the steps of single lanes together, so that
/// it takes about as long to run out whatever the kernel does.
const DEFAULT_BUDGET: u64 = 1 << 29;

/// Clearing or copying this much takes about as long as an instruction.
const BYTES_PER_INSTRUCTION: u64 = 64;

/// What the stacks of a block's threads may take together, unless the stack budget asks for more.
const BLOCK_STACK_BYTES: u64 = 256 << 20;

impl Worker<'_> {
    pub fn renew_budget(&mut self) {
        (self.budget_start, self.lane_work, self.next_check) = (self.executed, 0, 0);
    }

    /// For warps that have had their turn and will have another.
    pub fn check_stacks(&self, live: &[Box<Warp<'_>>]) -> Result<()> {
        let limit = BLOCK_STACK_BYTES.max(256 * self.launch.settings.stack_budget);
        match live.last() {
            Some(last) if live.iter().map(|warp| warp.bytes()).sum::<u64>() > limit => {
                let message = format!(
                    "stack overflow: the block's threads together need more than {limit} bytes"
                );
                Err(self.fault_at(last.spinning_site(), message))
            }
            _ => Ok(()),
        }
    }
}

impl Step<'_, '_> {
    /// Notes that the operation takes its lanes one by one.
    #[inline]
    pub fn count_lanes(&mut self) {
        self.worker.lane_work += u64::from(self.mask.count_ones());
    }

    /// Counts an operation that handles many bytes as many instructions.
    #[inline]
    pub fn count_bytes(&mut self, bytes: u64) {
        self.worker.executed += bytes / BYTES_PER_INSTRUCTION;
    }

    pub fn check_budget(&mut self) -> Result<()> {
        let worker = &mut *self.worker;
        let instructions = worker.executed - worker.budget_start;
        let (budget, spent) = match worker.launch.settings.instruction_budget {
            Some(budget) => (budget, instructions),
            None => (DEFAULT_BUDGET, instructions + worker.lane_work),
        };
        let Some(left) = budget.checked_sub(spent) else {
            let message =
                format!("the block ran past its budget of {budget} instructions; it may never end");
            let hint = "if it only needs longer, set a higher instruction budget";
            return Err(self.fault_of_first(message).note(hint, None));
        };
        if worker.launch.first_failure.load(Relaxed) < worker.turn {
            return Err(Error::new(ErrorKind::Fault, "an earlier block failed"));
        }
        worker.next_check = worker.executed + left.min(CHECK_INTERVAL) + 1;
        Ok(())
    }
}
