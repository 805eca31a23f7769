//! What the race check remembers of one access.

use crate::emulator::lanes::{LANES, Mask};
use crate::emulator::program::{Order, Pc};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::emulator) enum Kind {
    Read,
    NonCoherentRead,
    Write,
    StrongRead,
    StrongWrite,
    CompareAndSwap,
    /// One that turns out to poll a flag is recorded as a [`Kind::StrongRead`].
    VolatileRead,
    VolatileWrite,
}

impl Kind {
    const ALL: [Self; 8] = [
        Self::Read,
        Self::NonCoherentRead,
        Self::Write,
        Self::StrongRead,
        Self::StrongWrite,
        Self::CompareAndSwap,
        Self::VolatileRead,
        Self::VolatileWrite,
    ];

    #[inline]
    pub fn of(order: Order, writes: bool) -> Self {
        match (order, writes) {
            (Order::Strong { volatile: true, .. }, true) => Self::VolatileWrite,
            (Order::Strong { volatile: true, .. }, false) => Self::VolatileRead,
            (Order::Strong { .. }, true) => Self::StrongWrite,
            (Order::Strong { .. }, false) => Self::StrongRead,
            (_, true) => Self::Write,
            (Order::NonCoherent, _) => Self::NonCoherentRead,
            (Order::Weak, _) => Self::Read,
        }
    }

    #[inline]
    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::Write | Self::StrongWrite | Self::CompareAndSwap | Self::VolatileWrite
        )
    }

    #[inline]
    pub(super) fn class(self) -> Class {
        match self {
            Self::Read | Self::NonCoherentRead => Class::Reads,
            Self::Write => Class::Writes,
            Self::StrongRead => Class::StrongReads,
            Self::VolatileRead => Class::VolatileReads,
            Self::StrongWrite | Self::CompareAndSwap | Self::VolatileWrite => Class::StrongWrites,
        }
    }

    #[inline]
    pub fn is_strong(self) -> bool {
        !matches!(self, Self::Read | Self::NonCoherentRead | Self::Write)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::NonCoherentRead => "`.nc` read",
            Self::Write => "write",
            Self::StrongRead => "atomic or volatile read",
            Self::StrongWrite | Self::CompareAndSwap => "atomic or volatile write",
            Self::VolatileRead => "volatile read",
            Self::VolatileWrite => "volatile write",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Writes,
    Reads,
    StrongWrites,
    StrongReads,
    VolatileReads,
}

/// One access in 64 bits. From the top: time, instruction, bytes, block scope, kind, thread. So
/// records compare as their times do, the next lane's is one more, and 0 is no access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Record(pub u64);

impl Record {
    pub const NONE: Self = Self(0);
    pub const KIND_SHIFT: u32 = 10;
    pub const BLOCK_SCOPE: u64 = 1 << 13;
    /// Four bits. A compare-and-swap has one for each byte that it changes in its word. For any other
    /// access they are 1 if it is narrower than a word.
    pub const BYTES_SHIFT: u32 = 14;
    pub const PC_SHIFT: u32 = 18;

    #[inline]
    pub fn thread(self) -> usize {
        self.0 as usize % (1 << Self::KIND_SHIFT)
    }

    #[inline]
    pub fn kind(self) -> Kind {
        Kind::ALL[(self.0 >> Self::KIND_SHIFT) as usize % 8]
    }

    #[inline]
    pub fn lane_bit(self) -> Mask {
        1 << (self.thread() % LANES)
    }

    /// The same access by another lane of its warp.
    #[inline]
    pub fn in_lane(self, lane: usize) -> Self {
        Self(self.0 & !(LANES as u64 - 1) | lane as u64)
    }

    /// `tick` is the clock's.
    pub fn pc(self, tick: u64) -> Pc {
        ((self.0 % tick) >> Self::PC_SHIFT) as Pc
    }

    pub fn bytes_changed(self) -> u8 {
        (self.0 >> Self::BYTES_SHIFT) as u8 % 16
    }

    pub fn is_under_a_word(self) -> bool {
        self.bytes_changed() == 1
    }
}
