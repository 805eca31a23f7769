//! Finds data races: two accesses to a byte by different threads, at least one of them a write,
//! with nothing that orders them.
//!
//! Under this check one host thread runs the blocks in turn, so one clock times all accesses.
//! [`Shadow`] remembers the last accesses to each location, and [`Clock`] knows which of them a
//! thread is ordered after.

mod clock;
mod shadow;

pub(super) use clock::{Clock, Pause};
use shadow::{Cell, Class, Run, Shadow};

use super::lanes::LANES;
use super::program::{Order, Pc, Scope};

/// The records may take this much, and this much more for each byte in the emulator's buffers.
const RECORD_BYTES: u64 = 512 << 20;
const RECORD_BYTES_PER_BYTE: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Read,
    NonCoherentRead,
    Write,
    StrongRead,
    StrongWrite,
    CompareAndSwap,
}

impl Kind {
    const ALL: [Self; 6] = [
        Self::Read,
        Self::NonCoherentRead,
        Self::Write,
        Self::StrongRead,
        Self::StrongWrite,
        Self::CompareAndSwap,
    ];

    #[inline]
    pub fn of(order: Order, writes: bool) -> Self {
        match (order, writes) {
            (Order::Strong { .. }, true) => Self::StrongWrite,
            (Order::Strong { .. }, false) => Self::StrongRead,
            (_, true) => Self::Write,
            (Order::NonCoherent, _) => Self::NonCoherentRead,
            (Order::Weak, _) => Self::Read,
        }
    }

    #[inline]
    pub fn writes(self) -> bool {
        matches!(self, Self::Write | Self::StrongWrite | Self::CompareAndSwap)
    }

    #[inline]
    fn class(self) -> Class {
        match self {
            Self::Read | Self::NonCoherentRead => Class::Reads,
            Self::Write => Class::Writes,
            Self::StrongRead => Class::StrongReads,
            Self::StrongWrite | Self::CompareAndSwap => Class::StrongWrites,
        }
    }

    #[inline]
    fn is_strong(self) -> bool {
        matches!(self.class(), Class::StrongReads | Class::StrongWrites)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::NonCoherentRead => "`.nc` read",
            Self::Write => "write",
            Self::StrongRead => "atomic or volatile read",
            Self::StrongWrite | Self::CompareAndSwap => "atomic or volatile write",
        }
    }
}

/// One access in 64 bits. From the top: time, instruction, block scope, kind, thread. So records
/// compare as their times do, the next lane's is one more, and 0 is no access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Record(u64);

impl Record {
    const NONE: Self = Self(0);
    const KIND_SHIFT: u32 = 10;
    const BLOCK_SCOPE: u64 = 1 << 13;
    const PC_SHIFT: u32 = 14;

    #[inline]
    fn thread(self) -> usize {
        self.0 as usize % (1 << Self::KIND_SHIFT)
    }

    #[inline]
    fn kind(self) -> Kind {
        Kind::ALL[(self.0 >> Self::KIND_SHIFT) as usize % 8]
    }
}

/// An access that is about to happen.
#[derive(Clone, Copy)]
pub(super) struct Touch {
    pub kind: Kind,
    pub order: Order,
    pub pc: Pc,
    pub thread: usize,
    pub address: u64,
    pub bytes: u64,
    pub is_shared: bool,
}

/// The earlier of two accesses that race.
pub(super) struct Conflict {
    pub kind: Kind,
    pub pc: Pc,
    pub thread: usize,
    /// Counted in the order in which blocks run.
    pub block: u64,
}

pub(super) struct Races {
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
