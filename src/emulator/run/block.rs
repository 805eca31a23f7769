//! One host thread's state, and how it takes a block's warps in turns.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHasher;

use super::barrier::Barriers;
use super::launch::{Launch, position};
use super::report::Site;
use super::step::Step;
use super::warp::{State, Warp};
use crate::emulator::lanes::{LANES, Row};
use crate::emulator::memory::{DYNAMIC_SHARED, Region, Regions, Storage};
use crate::emulator::races::Races;
use crate::error::{Error, ErrorKind, Result};

/// Instructions between looks at whether another block has failed.
const CHECK_INTERVAL: u64 = 1 << 16;

pub(super) struct Worker<'a> {
    pub launch: &'a Launch<'a>,
    pub regions: Regions<'a>,
    /// The indices of the shared variables among the regions.
    shared: Vec<usize>,
    pub races: Option<Races>,
    /// `%tid.x`, `.y` and `.z` for each warp.
    pub thread_positions: Vec<[Row; 3]>,
    /// Warps that have ended, for their allocations. Without barriers one serves the whole grid.
    spare: Vec<Box<Warp<'a>>>,

    turn: u64,
    pub block_position: [u32; 3],
    pub barriers: Barriers,
    /// The first thread of this block to exit, and where it did.
    pub first_exit: Option<Site>,
    /// Instructions that this block has run.
    pub executed: u64,
    /// The value of `executed` at which a loop has to let the scheduler look.
    pub next_check: u64,
    /// Goes up whenever something other than a register changes.
    pub changes: u64,
    pub polling: Polling,
}

/// Tells a loop that waits for another thread from one that works, so that the first gives way and
/// the second keeps its lanes together.
#[derive(Default)]
pub(super) struct Polling {
    /// Whether this turn of the loop had an atomic, a volatile read or a fence.
    pub polled: bool,
    changes: u64,
    spent: u32,
}

impl Polling {
    /// After a turn of a loop that polled: 4 turns that change nothing are enough, or 1024 that do.
    pub fn is_exhausted(&mut self, changes: u64) -> bool {
        self.spent += if changes == self.changes { 256 } else { 1 };
        (self.polled, self.changes) = (false, changes);
        let exhausted = self.spent >= 1024;
        if exhausted {
            self.spent = 0;
        }
        exhausted
    }
}

impl<'a> Worker<'a> {
    pub fn new(launch: &'a Launch<'a>) -> Result<Self> {
        let mut regions = Regions::new(launch.space, &launch.lent, &launch.pointers);
        for storage in launch.parameters.iter().chain(&launch.linked.constants) {
            regions.add(Region::whole(Arc::clone(storage)));
        }
        let variables = launch.program.shared.iter();
        let variables =
            variables.map(|variable| (variable.start, variable.bytes, Some(variable.name.clone())));
        let mut shared = Vec::new();
        for (start, bytes, name) in
            variables.chain([(DYNAMIC_SHARED, launch.dynamic_shared_bytes, None)])
        {
            let mut region = Region::whole(Arc::new(Storage::zeroed(start, bytes, name)?));
            if launch.settings.unwritten_reads {
                region.written = vec![false; bytes as usize];
            }
            shared.push(regions.add(region));
        }
        let warp_positions = |first: usize| {
            let axis = |axis: usize| {
                Row::from_fn(|lane| position((first + lane) as u64, launch.block)[axis].into())
            };
            [0, 1, 2].map(axis)
        };
        let races = || Races::new(launch.program.ops.len(), launch.block_threads);
        Ok(Self {
            launch,
            regions,
            shared,
            races: launch.settings.races.then(races),
            thread_positions: (0..launch.block_threads)
                .step_by(LANES)
                .map(warp_positions)
                .collect(),
            spare: Vec::new(),
            turn: 0,
            block_position: [0; 3],
            barriers: Barriers::default(),
            first_exit: None,
            executed: 0,
            next_check: 0,
            changes: 0,
            polling: Polling::default(),
        })
    }

    pub fn run_block(&mut self, turn: u64) -> Result<()> {
        let warps = self.thread_positions.len();
        self.turn = turn;
        self.block_position = self.launch.block_position(turn);
        self.barriers.reset(warps);
        (self.first_exit, self.executed, self.next_check) = (None, 0, 0);
        for &index in &self.shared {
            self.regions.known[index].written.fill(false);
        }
        if let Some(races) = &mut self.races {
            races.clock.start_block(turn);
        }

        let mut live = Vec::new();
        for index in 0..warps {
            let mut warp = self.spare.pop().unwrap_or_default();
            self.start_warp(&mut warp, index)?;
            self.give_turn(warp, &mut live)?;
        }
        let mut earlier_state = None;
        for round in 0u64.. {
            let Some(first) = live.first() else { break };
            if live.iter().all(|warp| self.barriers.holds(warp.index)) {
                return Err(self.stuck_at_barrier(&live));
            }
            // With other blocks running, one of them may yet change what this one waits for.
            if self.launch.workers == 1 && round >= 64 {
                let is_sampled = round.is_power_of_two() || (round - 1).is_power_of_two();
                let state = is_sampled.then(|| self.fingerprint(&live));
                if state.is_some() && state == earlier_state {
                    let spinning = live.iter().find(|warp| !self.barriers.holds(warp.index));
                    return Err(self.stuck_in_loop(spinning.unwrap_or(first)));
                }
                earlier_state = state;
            }
            for warp in std::mem::take(&mut live) {
                self.give_turn(warp, &mut live)?;
            }
        }
        Ok(())
    }

    /// If this is the same after a round of turns, the block will repeat that round for ever.
    fn fingerprint(&self, live: &[Box<Warp<'a>>]) -> u64 {
        let mut hasher = FxHasher::default();
        (self.changes, &self.barriers).hash(&mut hasher);
        for warp in live {
            (&warp.groups, &warp.rows).hash(&mut hasher);
        }
        hasher.finish()
    }

    fn give_turn(&mut self, mut warp: Box<Warp<'a>>, live: &mut Vec<Box<Warp<'a>>>) -> Result<()> {
        if !self.barriers.holds(warp.index) {
            self.leave_barrier(&mut warp);
            self.run_warp(&mut warp)?;
        }
        if warp.alive != 0 {
            live.push(warp);
            return Ok(());
        }
        let index = warp.index;
        self.spare.push(warp);
        self.warp_has_exited(index)
    }

    /// Runs a warp until it ends, waits at a barrier, or gives way.
    fn run_warp(&mut self, warp: &mut Warp<'a>) -> Result<()> {
        self.polling = Polling::default();
        loop {
            if let Some(group) = warp.take_next_group() {
                let mut step = Step::new(self, warp, &group);
                step.run(group)?;
                if step.worker.executed >= step.worker.next_check {
                    step.check_budget()?;
                }
            } else if warp.alive == 0 {
                return Ok(());
            } else if self.complete_collectives(warp)? {
                continue;
            } else if warp.wake(State::GaveWay) || !self.arrive_at_barrier(warp)? {
                return Ok(());
            }
        }
    }
}

impl Step<'_, '_> {
    fn check_budget(&mut self) -> Result<()> {
        let launch = self.worker.launch;
        let budget = launch.settings.instruction_budget;
        if self.worker.executed > budget {
            return Err(self.fault_of_first(format!(
                "the block ran past its budget of {budget} instructions; it may never end"
            )));
        }
        if launch.first_failure.load(Relaxed) < self.worker.turn {
            return Err(Error::new(ErrorKind::Fault, "an earlier block failed"));
        }
        self.worker.next_check =
            (self.worker.executed + CHECK_INTERVAL).min(budget.saturating_add(1));
        Ok(())
    }
}
