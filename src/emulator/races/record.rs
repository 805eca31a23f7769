//! What the race check remembers of one access.

use crate::emulator::program::Order;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::emulator) enum Kind {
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
    pub(super) fn class(self) -> Class {
        match self {
            Self::Read | Self::NonCoherentRead => Class::Reads,
            Self::Write => Class::Writes,
            Self::StrongRead => Class::StrongReads,
            Self::StrongWrite | Self::CompareAndSwap => Class::StrongWrites,
        }
    }

    #[inline]
    pub(super) fn is_strong(self) -> bool {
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Writes,
    Reads,
    StrongWrites,
    StrongReads,
}

/// One access in 64 bits. From the top: time, instruction, block scope, kind, thread. So records
/// compare as their times do, the next lane's is one more, and 0 is no access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Record(pub u64);

impl Record {
    pub const NONE: Self = Self(0);
    pub const KIND_SHIFT: u32 = 10;
    pub const BLOCK_SCOPE: u64 = 1 << 13;
    pub const PC_SHIFT: u32 = 14;

    #[inline]
    pub fn thread(self) -> usize {
        self.0 as usize % (1 << Self::KIND_SHIFT)
    }

    #[inline]
    pub fn kind(self) -> Kind {
        Kind::ALL[(self.0 >> Self::KIND_SHIFT) as usize % 8]
    }
}
