//! One host thread's state, and how it takes a block's warps in turns.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rustc_hash::FxHasher;

use super::barrier::Barriers;
use super::launch::{Launch, position};
use super::report::Site;
use super::step::Step;
use super::warp::{State, Warp};
use super::whole_warp::{STRIDES, Stride};
use crate::emulator::lanes::{LANES, Row};
use crate::emulator::memory::{
    DYNAMIC_SHARED, RESERVED_SHARED, RESERVED_SHARED_BYTES, Region, Regions, Storage,
};
use crate::emulator::races::{Pause, Races};
use crate::error::Result;

/// After this many rounds in which threads give way and none writes, a block is taken to wait for
/// another, even though its registers change.
const QUIET_ROUNDS: u32 = 1 << 14;

/// A warp that takes more memory than this counts against the limit on a block's stacks.
const LARGE_WARP_BYTES: u64 = 8 << 20;

type Warps<'a> = Vec<Box<Warp<'a>>>;

pub(super) struct Worker<'a> {
    pub launch: &'a Launch<'a>,
    pub regions: Regions<'a>,
    /// The indices of the shared variables among the regions.
    shared: Vec<usize>,
    pub races: Option<Races>,
    /// `%tid.x`, `.y` and `.z` for each warp.
    pub thread_positions: Vec<[Row; 3]>,
    /// Warps that have ended, for their allocations. Without barriers one serves the whole grid.
    spare: Warps<'a>,

    pub turn: u64,
    pub block_position: [u32; 3],
    pub barriers: Barriers,
    /// The first thread of this block to exit, and where it did.
    pub first_exit: Option<Site>,
    /// Instructions that this host thread has run.
    pub executed: u64,
    /// The value of `executed` when a block last ended.
    pub budget_start: u64,
    /// Steps taken for single lanes since then.
    pub lane_work: u64,
    /// The value of `executed` at which a loop has to let the scheduler look.
    pub next_check: u64,
    /// Goes up whenever something changes that another thread can see.
    pub changes: u64,
    pub clock_reads: u64,
    pub polling: Polling,
    pub strides: [Stride; STRIDES],
    has_given_way: bool,
}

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
    first_exit: Option<Site>,
    pause: Option<Pause>,
}

impl Waiting<'_> {
    pub fn bytes(&self) -> u64 {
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

/// A block's shared variables, before it has written any.
fn shared_regions(launch: &Launch<'_>) -> Result<Vec<Region>> {
    let program = launch.program;
    let variables = program
        .shared
        .iter()
        .map(|variable| (variable.start, variable.bytes, Some(variable.name.clone())));
    let reserved =
        program
            .reserves_shared
            .then_some((RESERVED_SHARED, RESERVED_SHARED_BYTES, None));
    let dynamic = (DYNAMIC_SHARED, launch.dynamic_shared_bytes, None);
    let regions = variables
        .chain(reserved)
        .chain([dynamic])
        .map(|(start, bytes, name)| {
            let mut region = Region::whole(Arc::new(Storage::zeroed(start, bytes, name)?));
            if launch.settings.unwritten_reads {
                region.written = vec![false; bytes as usize];
            }
            Ok(region)
        });
    regions.collect()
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
        let shared = shared_regions(launch)?
            .into_iter()
            .map(|region| regions.add(region))
            .collect();
        let warp_positions = |first: usize| {
            let axis = |axis: usize| {
                Row::from_fn(|lane| position((first + lane) as u64, launch.block)[axis].into())
            };
            [0, 1, 2].map(axis)
        };
        let races = || {
            Races::new(
                launch.program.ops.len(),
                launch.block_threads,
                launch.space.buffer_bytes(),
            )
        };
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
            budget_start: 0,
            lane_work: 0,
            clock_reads: 0,
            next_check: 0,
            changes: 0,
            polling: Polling::default(),
            strides: [Stride::default(); STRIDES],
            has_given_way: false,
        })
    }

    /// Runs a block until it ends or waits for another.
    pub fn start_block(&mut self, turn: u64) -> Result<Option<Waiting<'a>>> {
        let warps = self.thread_positions.len();
        (self.turn, self.block_position) = (turn, self.launch.block_position(turn));
        self.barriers.reset(warps);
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

    pub fn resume_block(&mut self, block: Waiting<'a>) -> Result<Option<Waiting<'a>>> {
        (self.turn, self.block_position) = (block.turn, self.launch.block_position(block.turn));
        (self.barriers, self.first_exit) = (block.barriers, block.first_exit);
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
            shared: self.exchange_shared(shared_regions(self.launch)?),
            barriers: std::mem::take(&mut self.barriers),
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
}
