//! How a block's warps take turns, and when the block is set aside to wait for another.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use crate::emulator::lanes::LANES;
use crate::emulator::memory::Region;
use crate::emulator::races::{Copies, Pause};
use crate::emulator::run::state::{Barriers, Mbarriers, Polling, Site, State, Step, Warp, Worker};
use crate::error::{Error, Result};

/// After this many rounds in which threads give way and none writes, a block is taken to wait for
/// another, even though its registers change.
const QUIET_ROUNDS: u32 = 1 << 14;

/// A warp that takes more memory than this counts against the limit on a block's stacks.
const LARGE_WARP_BYTES: u64 = 8 << 20;

type Warps<'a> = Vec<Box<Warp<'a>>>;

/// A block that is set aside until another has done what it waits for.
pub(super) struct Waiting<'a> {
    pub turn: u64,
    /// Whether it is certain to do nothing until then.
    pub is_stuck: bool,
    /// Of a thread that spins.
    pub site: Site,
    warps: Warps<'a>,
    shared: Vec<Region>,
    barriers: Barriers,
    mbarriers: Mbarriers,
    copies: Copies,
    first_exit: Option<Site>,
    pause: Option<Pause>,
}

impl Waiting<'_> {
    pub(super) fn bytes(&self) -> u64 {
        let shared = self
            .shared
            .iter()
            .map(|region| 2 * region.bytes + size_of::<Region>() as u64);
        self.warps
            .iter()
            .map(|warp| warp.bytes())
            .chain(shared)
            .sum()
    }
}

impl<'a> Worker<'a> {
    /// Runs a block until it ends or waits for another.
    pub(super) fn start_block(&mut self, turn: u64) -> Result<Option<Waiting<'a>>> {
        let warps = self.thread_positions.len();
        (self.turn, self.block_position) = (turn, self.launch.block_position(turn));
        self.barriers.reset(warps);
        self.mbarriers.clear();
        self.copies = Copies::default();
        self.first_exit = None;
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
        self.run_rounds(live)
    }

    pub(super) fn resume_block(&mut self, block: Waiting<'a>) -> Result<Option<Waiting<'a>>> {
        (self.turn, self.block_position) = (block.turn, self.launch.block_position(block.turn));
        (self.barriers, self.first_exit) = (block.barriers, block.first_exit);
        (self.mbarriers, self.copies) = (block.mbarriers, block.copies);
        self.exchange_shared(block.shared);
        if let Some((races, pause)) = self.races.as_mut().zip(block.pause) {
            races.clock.resume_block(block.turn, pause);
        }
        self.run_rounds(block.warps)
    }

    fn exchange_shared(&mut self, mut regions: Vec<Region>) -> Vec<Region> {
        for (&index, region) in self.shared.iter().zip(&mut regions) {
            std::mem::swap(&mut self.regions.known[index], region);
        }
        regions
    }

    fn set_aside(&mut self, warps: Warps<'a>, is_stuck: bool) -> Result<Waiting<'a>> {
        let spinning = warps.iter().find(|warp| !self.barriers.holds(warp.index));
        Ok(Waiting {
            turn: self.turn,
            is_stuck,
            site: spinning.unwrap_or(&warps[0]).spinning_site(),
            warps,
            shared: self.exchange_shared(self.launch.shared_regions()?),
            barriers: std::mem::take(&mut self.barriers),
            mbarriers: std::mem::take(&mut self.mbarriers),
            copies: std::mem::take(&mut self.copies),
            first_exit: self.first_exit,
            pause: self.races.as_mut().map(|races| races.clock.pause_block()),
        })
    }

    fn run_rounds(&mut self, mut live: Warps<'a>) -> Result<Option<Waiting<'a>>> {
        let (mut earlier_state, mut quiet_rounds) = (None, 0);
        let (mut round, mut next) = (0u64, Vec::new());
        while !live.is_empty() {
            if live.iter().all(|warp| self.barriers.holds(warp.index)) {
                return Err(self.stuck_at_barrier(&live));
            }
            // Two rounds in a row are compared, at intervals that double, since that is costly.
            let is_sampled = round >= 16 && (round & !1).is_power_of_two();
            let state = is_sampled.then(|| self.fingerprint(&live));
            let is_stuck = state.is_some() && state == earlier_state;
            if is_stuck || quiet_rounds == QUIET_ROUNDS {
                return self.set_aside(live, is_stuck).map(Some);
            }
            earlier_state = state;
            let changes = self.changes;
            self.has_given_way = false;
            for warp in live.drain(..) {
                self.give_turn(warp, &mut next)?;
            }
            std::mem::swap(&mut live, &mut next);
            round += 1;
            quiet_rounds = if self.has_given_way && changes == self.changes {
                quiet_rounds + 1
            } else {
                0
            };
        }
        self.renew_budget();
        Ok(None)
    }

    /// If this is the same after a round of turns, the block will repeat that round for ever.
    fn fingerprint(&self, live: &[Box<Warp<'a>>]) -> u64 {
        let mut hasher = FxHasher::default();
        (self.changes, self.clock_reads, &self.barriers).hash(&mut hasher);
        for warp in live {
            (&warp.groups, &warp.rows, &warp.local).hash(&mut hasher);
        }
        hasher.finish()
    }

    fn give_turn(&mut self, mut warp: Box<Warp<'a>>, live: &mut Warps<'a>) -> Result<()> {
        if !self.barriers.holds(warp.index) {
            self.leave_barrier(&mut warp);
            self.run_warp(&mut warp)?;
        }
        let (index, is_large) = (warp.index, warp.bytes() > LARGE_WARP_BYTES);
        if warp.alive != 0 {
            live.push(warp);
            return if is_large {
                self.check_stacks(live)
            } else {
                Ok(())
            };
        }
        if self.spare.is_empty() || (!is_large && self.spare.len() < LANES) {
            self.spare.push(warp);
        }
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
            } else if warp.wake(State::GaveWay) {
                self.has_given_way = true;
                return Ok(());
            } else if !self.arrive_at_barrier(warp)? {
                return Ok(());
            }
        }
    }

    /// The report for blocks that all wait, in vain.
    pub(super) fn deadlock(&mut self, blocks: &[Waiting<'_>], are_more_to_start: bool) -> Error {
        self.block_position = self.launch.block_position(blocks[0].turn);
        let message = "deadlock: this loop waits for something that no thread will do";
        let error = self.fault_at(blocks[0].site, message);
        match are_more_to_start {
            true => error.note(
                format!(
                    "{} blocks wait, and no more can start until one ends",
                    blocks.len()
                ),
                None,
            ),
            false => error,
        }
    }
}
