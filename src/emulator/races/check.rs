//! Which pairs of accesses are races.

use super::clock::Clock;
use super::record::{Class, Kind, Record};
use super::shadow::{Cell, Run, Shadow};
use crate::emulator::lanes::LANES;
use crate::emulator::program::{Order, Pc, Scope};

/// The records may take this much, and this much more for each byte in the emulator's buffers.
const RECORD_BYTES: u64 = 512 << 20;
const RECORD_BYTES_PER_BYTE: u64 = 32;

/// An access that is about to happen.
#[derive(Clone, Copy)]
pub(in crate::emulator) struct Touch {
    pub kind: Kind,
    pub order: Order,
    pub pc: Pc,
    pub thread: usize,
    pub address: u64,
    pub bytes: u64,
    pub is_shared: bool,
}

/// The earlier of two accesses that race.
pub(in crate::emulator) struct Conflict {
    pub kind: Kind,
    pub pc: Pc,
    pub thread: usize,
    /// Counted in the order in which blocks run.
    pub block: u64,
}

pub(in crate::emulator) struct Races {
    pub clock: Clock,
    shadow: Shadow,
    room: u64,
}

impl Races {
    pub fn new(operations: usize, threads: usize, buffer_bytes: u64) -> Self {
        let tick = (operations as u64).next_power_of_two() << Record::PC_SHIFT;
        Self {
            clock: Clock::new(tick, threads),
            shadow: Shadow::default(),
            room: buffer_bytes
                .saturating_mul(RECORD_BYTES_PER_BYTE)
                .saturating_add(RECORD_BYTES),
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        (self.shadow.bytes + self.clock.bytes()) as u64 > self.room
    }

    /// Drops the records of a block that `free` has taken back.
    pub fn forget(&mut self, address: u64, bytes: u64) {
        self.shadow.forget(address, bytes);
    }

    #[inline]
    fn record(&mut self, touch: &Touch) -> Record {
        if self.clock.take_restart() {
            self.shadow = Shadow::default();
        }
        let scope = match touch.order {
            Order::Strong {
                scope: Scope::Block,
                ..
            } => Record::BLOCK_SCOPE,
            _ => 0,
        };
        let what =
            u64::from(touch.pc) << Record::PC_SHIFT | (touch.kind as u64) << Record::KIND_SHIFT;
        Record(self.clock.now() | what | scope | touch.thread as u64)
    }

    /// Records, in one step, that 32 lanes make a weak access each to consecutive elements. `touch`
    /// is the first lane's. False if it takes a closer look, which may then repeat some records.
    #[inline]
    pub fn try_whole_warp(&mut self, touch: &Touch) -> bool {
        let record = self.record(touch);
        let element = (touch.address >> touch.bytes.trailing_zeros()) as usize % LANES;
        let mut try_lanes = |lane: usize, elements| {
            let address = touch.address + lane as u64 * touch.bytes;
            let settled = |earlier: Record| {
                earlier == Record::NONE
                    || self
                        .clock
                        .precedes_warp(earlier, touch.thread + lane, touch.is_shared)
            };
            let run = self.shadow.run(address, touch.bytes, elements);
            run.is_some_and(|run| try_run(run, Record(record.0 + lane as u64), touch.kind, settled))
        };
        try_lanes(0, element..LANES)
            && (element == 0 || try_lanes(LANES - element, 0..element))
            && !self.is_full()
    }

    /// Checks and records one thread's access. `repeats_value` is for a store that changes nothing.
    pub fn check(&mut self, touch: &Touch, repeats_value: bool) -> Result<(), Conflict> {
        let record = self.record(touch);
        let clock = &self.clock;
        let concurrent = |earlier: Record| {
            earlier != Record::NONE && !clock.precedes(earlier, touch.thread, touch.is_shared)
        };
        let checked = self.shadow.visit(touch.address, touch.bytes, |mut cell| {
            if let Some(earlier) = conflict(&cell, record, repeats_value, clock, concurrent) {
                return Err(earlier);
            }
            // Two accesses by threads that are not ordered are enough: no later thread is both.
            let [latest, other] = cell.get(touch.kind.class());
            let other = [other, latest].into_iter().find(|&earlier| {
                concurrent(earlier)
                    || (earlier.kind() == Kind::NonCoherentRead && touch.kind == Kind::Read)
            });
            cell.set(touch.kind.class(), [record, other.unwrap_or_default()]);
            Ok(())
        });
        checked.map_err(|earlier: Record| Conflict {
            kind: earlier.kind(),
            pc: ((earlier.0 % clock.tick) >> Record::PC_SHIFT) as Pc,
            thread: earlier.thread(),
            block: clock.block_at(earlier.0),
        })
    }
}

/// Adds an access to a run, if all that it could race with is `settled`.
#[inline(always)]
fn try_run(run: &mut Run, new: Record, kind: Kind, settled: impl Fn(Record) -> bool) -> bool {
    if !settled(run.write) {
        return false;
    }
    if kind == Kind::Write {
        let allows = |read: Record| settled(read) && read.kind() != Kind::NonCoherentRead;
        let is_allowed = allows(run.read) && allows(run.other_read);
        if is_allowed {
            run.write = new;
        }
        return is_allowed;
    }
    if kind == Kind::NonCoherentRead && run.write != Record::NONE {
        return false;
    }
    let matters = |read: Record| !settled(read) || read.kind() == Kind::NonCoherentRead;
    if !matters(run.other_read) {
        run.other_read = if matters(run.read) {
            run.read
        } else {
            Record::NONE
        };
    }
    run.read = new;
    true
}

/// An earlier access to a cell that races with a new one.
#[inline]
fn conflict(
    cell: &Cell<'_>,
    new: Record,
    repeats_value: bool,
    clock: &Clock,
    concurrent: impl Fn(Record) -> bool,
) -> Option<Record> {
    let kind = new.kind();
    let races_with = |earlier: Record| {
        let kinds = [earlier.kind(), kind];
        if kinds.contains(&Kind::NonCoherentRead) {
            return true;
        }
        // A compare-and-swap loop starts from a plain read, and finds out if that was stale.
        let is_guess = kinds.contains(&Kind::CompareAndSwap) && kinds.contains(&Kind::Read);
        let too_narrow =
            (earlier.0 | new.0) & Record::BLOCK_SCOPE != 0 && !clock.is_of_this_block(earlier);
        let are_atomic = earlier.kind().is_strong() && kind.is_strong() && !too_narrow;
        !is_guess && !are_atomic && concurrent(earlier)
    };
    let among = |class: Class| {
        let mut earlier = cell.get(class).into_iter();
        earlier.find(|&earlier| earlier != Record::NONE && races_with(earlier))
    };
    // The second write is only there if it stored the same value as the first.
    let [latest, equal] = cell.get(Class::Writes);
    if !kind.writes() {
        let same_warp =
            clock.is_of_this_block(latest) && latest.thread() / LANES == new.thread() / LANES;
        let has_seen_the_value = equal != Record::NONE
            && kind != Kind::NonCoherentRead
            && (same_warp || !concurrent(latest) || !concurrent(equal));
        let write = if has_seen_the_value {
            None
        } else {
            among(Class::Writes)
        };
        return write.or_else(|| among(Class::StrongWrites));
    }
    if repeats_value && (concurrent(latest) || concurrent(equal)) {
        // Any reads have been held against the write that this one repeats.
        return None;
    }
    let writes = || among(Class::Writes).or_else(|| among(Class::StrongWrites));
    let write = if repeats_value { None } else { writes() };
    write
        .or_else(|| among(Class::Reads))
        .or_else(|| among(Class::StrongReads))
}
