//! Which host thread runs which block, and when.
//!
//! Blocks start in rising order, and as a rule each runs to its end. One that waits for another
//! block is set aside. From then on a single host thread goes through the remaining blocks and comes
//! back to the waiting ones, which is how it can tell a deadlock from a slow neighbour.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::warps::Waiting;
use crate::emulator::locking::lock;
use crate::emulator::run::state::{Launch, Worker};
use crate::error::{Error, ErrorKind, Result};

/// No more blocks start while this many wait, or while those that wait hold this much memory.
const WAITING_BLOCKS: usize = 4096;
const WAITING_BYTES: u64 = 512 << 20;

/// Blocks are counted from 0, in the order in which they start.
struct Schedule<'a> {
    launch: &'a Launch<'a>,
    next_block: AtomicU64,
    ended_blocks: AtomicU64,
    failure: Mutex<Option<Error>>,
    is_anyone_waiting: AtomicBool,
    /// Each block that waited while others ran in parallel, with the rest of its batch.
    left_over: Mutex<Vec<(Waiting<'a>, Range<u64>)>>,
}

pub(in crate::emulator) fn run_blocks<'a>(launch: &'a Launch<'a>) -> Result<()> {
    let schedule = Schedule {
        launch,
        next_block: AtomicU64::new(0),
        ended_blocks: AtomicU64::new(0),
        failure: Mutex::new(None),
        is_anyone_waiting: AtomicBool::new(false),
        left_over: Mutex::default(),
    };
    if launch.workers > 1 {
        rayon::in_place_scope(|scope| {
            for _ in 1..launch.workers {
                scope.spawn(|_| schedule.work_in_parallel());
            }
            schedule.work_in_parallel();
        });
        if let Some(error) = lock(&schedule.failure).take() {
            return Err(error);
        } else if !schedule.is_anyone_waiting.load(Relaxed) {
            return Ok(());
        }
    }
    schedule.work_alone()
}

impl<'a> Schedule<'a> {
    /// Long enough that workers seldom meet at the counter, and short enough to share the work.
    fn batch_length(&self) -> u64 {
        (self.launch.blocks / (self.launch.workers.max(1) * 64)).clamp(1, 64)
    }

    fn report_progress(&self, newly_ended: u64) {
        if let Some(progress) = &self.launch.settings.progress {
            let ended = self.ended_blocks.fetch_add(newly_ended, Relaxed) + newly_ended;
            progress(ended, self.launch.blocks);
        }
    }

    fn work_in_parallel(&self) {
        let mut turn = 0;
        if let Err(error) = self.run_batches(&mut turn) {
            let mut failure = lock(&self.failure);
            if turn < self.launch.first_failure.fetch_min(turn, Relaxed) {
                *failure = Some(error);
            }
        }
    }

    fn run_batches(&self, turn: &mut u64) -> Result<()> {
        let (launch, batch) = (self.launch, self.batch_length());
        let mut worker = Worker::new(launch)?;
        while !self.is_anyone_waiting.load(Relaxed) {
            let start = self.next_block.fetch_add(batch, Relaxed);
            let end = launch.blocks.min(start + batch);
            if start >= end.min(launch.first_failure.load(Relaxed)) {
                break;
            }
            for next in start..end {
                *turn = next;
                if let Some(waiting) = worker.start_block(next)? {
                    self.is_anyone_waiting.store(true, Relaxed);
                    lock(&self.left_over).push((waiting, next + 1..end));
                    self.report_progress(next - start);
                    return Ok(());
                }
            }
            self.report_progress(end - start);
        }
        Ok(())
    }

    fn work_alone(&self) -> Result<()> {
        let mut left_over = std::mem::take(&mut *lock(&self.left_over));
        left_over.sort_by_key(|(_, rest)| rest.start);
        let (mut waiting, rests): (Vec<_>, Vec<_>) = left_over.into_iter().unzip();
        let unclaimed = self.next_block.load(Relaxed)..self.launch.blocks;
        let mut unstarted = rests.into_iter().flatten().chain(unclaimed).peekable();
        let mut worker = Worker::new(self.launch)?;
        let (batch, mut ended) = (self.batch_length(), 0);
        loop {
            let mut bytes: u64 = waiting.iter().map(Waiting::bytes).sum();
            while waiting.len() < WAITING_BLOCKS && bytes < WAITING_BYTES {
                let Some(turn) = unstarted.next() else { break };
                match worker.start_block(turn)? {
                    Some(block) => {
                        bytes += block.bytes();
                        waiting.push(block);
                    }
                    None => ended += 1,
                }
                if ended >= batch {
                    self.report_progress(std::mem::take(&mut ended));
                }
            }
            if waiting.is_empty() {
                self.report_progress(ended);
                return Ok(());
            }
            let (changes, count) = (worker.changes, waiting.len());
            for block in std::mem::take(&mut waiting) {
                bytes -= block.bytes();
                let Some(block) = worker.resume_block(block)? else {
                    ended += 1;
                    continue;
                };
                bytes += block.bytes();
                waiting.push(block);
                if bytes > 2 * WAITING_BYTES {
                    let message = format!(
                        "blocks that wait for each other need more than {} bytes",
                        2 * WAITING_BYTES
                    );
                    return Err(Error::new(ErrorKind::Limit, message));
                }
            }
            let is_still = (worker.changes, waiting.len()) == (changes, count);
            if is_still && waiting.iter().all(|block| block.is_stuck) {
                return Err(worker.deadlock(&waiting, unstarted.peek().is_some()));
            }
        }
    }
}
