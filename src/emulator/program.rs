//! A kernel and all that it can call, decoded: no names, no text, and one list of operations.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::lanes::{Compute, Register, Row, Value};
use super::memory::WINDOW_BYTES;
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
    /// Whether it asks where the shared memory is that a GPU reserves for cooperative groups.
    pub reserves_shared: bool,
    /// Whether it asks where the memory is that a driver gives a grid for its barrier.
    pub uses_grid_workspace: bool,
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

impl Extent {
    /// Whether a range is inside one of some extents, which are in rising order.
    #[inline]
    pub fn holds(extents: &[Self], start: u64, bytes: u64) -> bool {
        let before = &extents[..extents.partition_point(|extent| extent.start <= start)];
        before
            .last()
            .is_some_and(|extent| start.saturating_add(bytes) <= extent.start + extent.bytes)
    }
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
    /// A slot in the frame has none.
    pub fn values(&self) -> &[Value] {
        match self {
            Self::Values(values, _) => values,
            Self::Frame { .. } => &[],
        }
    }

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
    Compute(Compute, Box<Dependence>),
    /// The same, where it takes time in proportion to the lanes.
    ComputeEach(Compute, Box<Dependence>),
    Special(Register, Special),
    Load(Box<Load>),
    Store(Box<Store>),
    Atomic(Box<Atomic>),
    Fence(Scope),
    Async(Box<Async>),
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
    /// A cluster instruction, with the message that refuses it once a thread gets there.
    Unsupported(Box<str>),
    /// What could not be decoded. No path of a loaded kernel leads to one.
    Refused,
}

/// What a computed value comes from, for the check of unwritten reads.
pub(super) struct Dependence {
    pub to: Register,
    pub from: SmallVec<[Value; 4]>,
    pub rule: Rule,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    Compute,
    Copy,
    /// The third operand chooses one of the others.
    Select,
    /// One predicate of this value decides the result alone.
    SettledBy(bool),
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
    /// The 32 bits from this one up, of the address of the memory for the grid's barrier.
    GridWorkspace(u32),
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
    /// The generic address of that space's address 0.
    pub window: u64,
    pub base: Base,
    pub offset: u64,
    /// A 128-bit value is two elements.
    pub element: Int,
    pub element_bytes: u64,
    /// Of all the elements: a power of two.
    pub bytes: u64,
    pub order: Order,
    /// Whether it names a variable of the frame, and lies aligned within it.
    pub is_in_variable: bool,
    /// A bit for each element that is written `_`, and so is left alone.
    pub sinks: u8,
}

impl Access {
    pub fn pointer(&self) -> Option<Value> {
        match self.base {
            Base::Register(base, _) => Some(base),
            Base::Absolute | Base::Frame => None,
        }
    }

    /// The generic address for a value of the base.
    #[inline(always)]
    pub fn generic(&self, base: u64) -> u64 {
        match (self.window, base.wrapping_add(self.offset)) {
            (0, address) => address,
            (window, address) => address % WINDOW_BYTES + window,
        }
    }
}

/// The most that a function does with a register's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    /// It sets a bit field in it, and stores it back.
    Merged,
    /// No instruction reads it.
    Unused,
    /// It only moves its bits.
    Copied,
    /// It moves its bits to global memory.
    Output,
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
    /// False for `exch` and `and`, which may be the first write to their memory.
    pub reads_memory: bool,
}

/// `cp.async` and `mbarrier`.
#[derive(Clone, Copy)]
pub(super) enum Async {
    /// Zeros stand for what comes after `source_bytes`.
    Copy {
        to: Access,
        from: Access,
        source_bytes: Value,
    },
    Commit,
    /// For all but this many of the newest groups.
    Wait(u64),
    /// The operand is a count, or for a test the phase.
    Mbarrier {
        step: MbarrierStep,
        access: Access,
        operand: Value,
        result: Option<Register>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MbarrierStep {
    Init,
    Invalidate,
    /// `expect_tx` and `complete_tx`.
    Expect,
    Complete,
    Arrive {
        releases: bool,
        drops: bool,
        may_complete: bool,
    },
    /// `cp.async.mbarrier.arrive`, which counts as an arrival only with `.noinc`.
    TrackCopies,
    Test,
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

impl Exchange {
    pub fn is_shuffle(self) -> bool {
        matches!(
            self,
            Self::ShuffleUp | Self::ShuffleDown | Self::ShuffleButterfly | Self::ShuffleIndex
        )
    }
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
