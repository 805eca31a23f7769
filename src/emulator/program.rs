//! A kernel and all that it can call, decoded: no names, no text, and one list of operations.

use rustc_hash::FxHashMap;

use super::lanes::{Compute, Register, Row, Value};
use super::number::Int;
use crate::syntax::{FilePosition, Name, Space, Span};

/// An index into [`Program::ops`].
pub(super) type Pc = u32;

#[derive(Default)]
pub(super) struct Program {
    pub ops: Vec<Op>,
    /// Where each operation came from.
    pub origins: Vec<Origin>,
    pub constants: Vec<Row>,
    /// By their index among the module's items.
    pub functions: FxHashMap<usize, Function>,
    /// The statically sized `.shared` variables, at their generic addresses.
    pub shared: Vec<Extent>,
    /// The kernel's parameters, at their generic addresses.
    pub parameters: Vec<Extent>,
}

impl Program {
    pub fn static_shared_bytes(&self) -> u64 {
        self.shared.iter().map(|variable| variable.bytes).sum()
    }
}

/// A named piece of memory.
#[derive(Clone, Debug)]
pub(super) struct Extent {
    pub name: Name,
    pub start: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub span: Span,
    /// From `.loc`: the line in the compiler's input.
    pub line: Option<FilePosition>,
    /// The outermost call through which that line was inlined.
    pub inlined_at: Option<FilePosition>,
}

pub(super) struct Function {
    pub name: Name,
    pub start: Pc,
    pub registers: usize,
    pub parameters: Vec<Slot>,
    pub returns: Vec<Slot>,
    /// The `.local` and `.param` variables, by rising offset in the frame.
    pub locals: Vec<Extent>,
    pub local_bytes: u64,
    pub local_alignment: u64,
}

/// Where an argument or a result is, in the caller or the callee.
#[derive(Clone, Debug)]
pub(super) enum Slot {
    /// A value for each element, and the bytes in an element.
    Values(Vec<Value>, u64),
    Frame {
        offset: u64,
        bytes: u64,
    },
}

impl Slot {
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Values(values, element_bytes) => values.len() as u64 * element_bytes,
            Self::Frame { bytes, .. } => *bytes,
        }
    }
}

pub(super) struct Op {
    pub action: Action,
    pub guard: Option<Guard>,
    /// Of diverged lanes, those at the lowest rank run first.
    pub rank: u32,
    /// The rank of lanes that came back here for another turn of a loop: after all of its body.
    pub rank_on_repeat: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Guard {
    pub predicate: Value,
    pub negated: bool,
}

pub(super) enum Action {
    Compute(Compute),
    Special(Register, Special),
    Load(Box<Load>),
    Store(Box<Store>),
    Atomic(Box<Atomic>),
    Fence(Scope),
    /// `alloca`: the result, the size and the alignment.
    Allocate(Register, Value, u64),
    RestoreStack(Value),
    Branch(Pc),
    /// The table of a `brx.idx`.
    Switch(Register, Box<[Pc]>),
    Call(Box<Call>),
    Return,
    Exit,
    Trap,
    Collective(Box<Collective>),
    Barrier(Box<Barrier>),
    /// What could not be decoded. No path of a loaded kernel leads to one.
    Refused,
}

/// A value that depends on where and when a thread runs. An index picks x, y or z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Special {
    Thread(usize),
    BlockExtent(usize),
    Block(usize),
    GridExtent(usize),
    Lane,
    Warp,
    /// The lanes below, at and above a lane's own.
    LaneMask([bool; 3]),
    ActiveMask,
    Clock,
    DynamicSharedBytes,
    TotalSharedBytes,
    /// The local address of an offset in the current frame.
    Frame(u64),
    StackTop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Base {
    Absolute,
    /// A register, and the bits that it has.
    Register(Value, u64),
    Frame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Block,
    Device,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Weak,
    /// `ld.global.nc`.
    NonCoherent,
    /// Atomic, volatile, relaxed, acquiring or releasing.
    Strong {
        scope: Scope,
        release: bool,
    },
}

/// What loads, stores and atomics have in common.
#[derive(Clone, Copy, Debug)]
pub(super) struct Access {
    /// `None` is generic addressing.
    pub space: Option<Space>,
    pub base: Base,
    pub offset: u64,
    /// A 128-bit value is two elements.
    pub element: Int,
    pub element_bytes: u64,
    /// Of all the elements: a power of two.
    pub bytes: u64,
    pub order: Order,
}

/// The most that a function does with a register's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    /// It sets a bit field in it, and stores it back.
    Merged,
    /// Nothing, or it only moves its bits.
    Copied,
    /// It computes with some of the bits.
    Picked,
    Computed,
}

pub(super) struct Load {
    pub access: Access,
    pub to: Vec<(Register, Use)>,
}

pub(super) struct Store {
    pub access: Access,
    pub from: Vec<Value>,
}

/// From an element's old value, the operand, and whether the memory is global, to the new value.
pub(super) type Update = Box<dyn Fn(u64, u64, bool) -> u64 + Send + Sync>;

pub(super) struct Atomic {
    pub access: Access,
    /// Empty for `red`.
    pub to: Vec<Register>,
    pub operands: Vec<Value>,
    /// For `cas`, what memory must hold; otherwise empty.
    pub expected: Vec<Value>,
    pub update: Update,
    /// False for `exch`, which may be the first write to its memory.
    pub reads_memory: bool,
}

pub(super) struct Call {
    /// The address of a function.
    pub callee: Value,
    pub arguments: Vec<Slot>,
    pub results: Vec<Slot>,
}

/// The functions that the CUDA driver supplies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Builtin {
    Print,
    AssertFail,
    Malloc,
    Free,
}

impl Builtin {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "vprintf" => Self::Print,
            "__assertfail" => Self::AssertFail,
            "malloc" => Self::Malloc,
            "free" => Self::Free,
            _ => return None,
        })
    }
}

/// An instruction at which lanes of a warp wait for each other.
pub(super) struct Collective {
    pub exchange: Exchange,
    /// `None` for the old forms without `.sync`, which take whichever lanes are active.
    pub members: Option<Value>,
    pub operands: Vec<Value>,
    /// The value and the predicate that it gives.
    pub results: [Option<Register>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exchange {
    Barrier,
    ShuffleUp,
    ShuffleDown,
    ShuffleButterfly,
    ShuffleIndex,
    Vote(Tally),
    Uniform,
    Ballot,
    MatchAny(Int),
    MatchAll(Int),
    Reduce(Reduction, Int),
    Elect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reduction {
    Add,
    Min,
    Max,
    And,
    Or,
    Xor,
}

impl Reduction {
    pub fn apply(self, int: Int, a: u64, b: u64) -> u64 {
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Min => int.min(a, b),
            Self::Max => int.max(a, b),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
        }
    }
}

/// What becomes of a predicate over several threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tally {
    All,
    Any,
    Count,
}

impl Tally {
    pub fn of(self, ayes: u32, voters: u32) -> u64 {
        match self {
            Self::All => (ayes == voters).into(),
            Self::Any => (ayes > 0).into(),
            Self::Count => ayes.into(),
        }
    }
}

pub(super) struct Barrier {
    pub number: Value,
    /// `None` is the whole block.
    pub threads: Option<Value>,
    /// False for `bar.arrive`.
    pub waits: bool,
    /// All threads have to use this very instruction.
    pub aligned: bool,
    /// For `bar.red`: the result, the operation and the predicate.
    pub reduction: Option<(Register, Tally, Value)>,
}
