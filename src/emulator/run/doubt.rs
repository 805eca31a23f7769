//! Follows a value that was read from unwritten memory, until the kernel uses it or drops it.
//!
//! Correct code makes such reads: a compiler hoists a load out of its condition, and a debug build
//! copies empty structs and variables that are not set yet. So the read is reported once its value
//! decides a branch or an address, is an operand of an atomic or a vote, or is stored as a result.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::report::{Location, Site};
use super::step::Step;
use crate::emulator::lanes::{Mask, Register, Value, first_lane, lanes};
use crate::emulator::memory::{self, LOCAL_WINDOW};
use crate::emulator::program::{Action, Dependence, Op, Rule, Slot, Store};
use crate::error::Result;
use crate::syntax::Space;

/// Past this many, a copy on the stack is reported where it is read, not where its original was.
const COPIES_TRACED: usize = 1 << 12;

/// The read that makes a value doubtful.
#[derive(Clone, Copy)]
pub(super) struct Cause<'a> {
    pub site: Site,
    pub location: Location<'a>,
    pub bytes: u64,
    /// Whether the value is more than a copy of what was read.
    pub is_computed: bool,
}

/// What is doubtful in one warp.
#[derive(Default)]
pub(super) struct Doubts<'a> {
    /// The lanes of each row of the warp. Empty until there is a doubt.
    masks: Vec<Mask>,
    /// By row and lane.
    causes: FxHashMap<(usize, usize), Cause<'a>>,
    /// By local address and lane. Those bytes count as unwritten again.
    copies: BTreeMap<(u64, usize), Cause<'a>>,
    /// What each lane has brought to its latest shuffle.
    shuffled: FxHashMap<usize, Cause<'a>>,
}

impl<'a> Doubts<'a> {
    #[inline(always)]
    pub fn exist(&self) -> bool {
        !self.masks.is_empty()
    }

    pub fn bytes(&self) -> usize {
        (self.causes.len() + self.copies.len()) * size_of::<((u64, usize), Cause<'_>)>()
    }

    fn mask(&self, row: usize) -> Mask {
        self.masks.get(row).copied().unwrap_or(0)
    }

    fn cause(&self, row: usize, lane: usize) -> Option<Cause<'a>> {
        (self.mask(row) >> lane & 1 == 1).then(|| self.causes[&(row, lane)])
    }

    pub fn set(&mut self, row: usize, lane: usize, cause: Option<Cause<'a>>) {
        let Some(cause) = cause else {
            return self.clear(row, 1 << lane);
        };
        self.masks.resize(self.masks.len().max(row + 1), 0);
        self.masks[row] |= 1 << lane;
        self.causes.insert((row, lane), cause);
    }

    fn clear(&mut self, row: usize, lanes: Mask) {
        if let Some(mask) = self.masks.get_mut(row) {
            *mask &= !lanes;
        }
    }

    /// A frame begins at this row and this local address.
    pub fn open_frame(&mut self, lanes: Mask, first_row: usize, base: u64) {
        self.masks
            .iter_mut()
            .skip(first_row)
            .for_each(|mask| *mask &= !lanes);
        drop(self.copies.split_off(&(base, 0)));
    }

    pub fn copy_at(&self, address: u64, lane: usize) -> Option<Cause<'a>> {
        self.copies.get(&(address, lane)).copied()
    }

    /// An argument or a result goes from one frame to another.
    pub fn pass(&mut self, lanes: Mask, from: u64, to: u64, bytes: u64) {
        let within = self.copies.range((from, 0)..(from + bytes, 0));
        let passed = within.filter(|((_, lane), _)| lanes >> lane & 1 == 1);
        let passed: Vec<_> = passed
            .map(|(&(at, lane), &cause)| (at - from + to, lane, cause))
            .collect();
        for (address, lane, cause) in passed {
            self.trace_copy(address, lane, cause);
        }
    }

    fn trace_copy(&mut self, address: u64, lane: usize, cause: Cause<'a>) {
        if self.copies.len() < COPIES_TRACED {
            self.copies.insert((address, lane), cause);
        }
    }

    pub fn finish_shuffle(&mut self, row: usize, lane: usize, source: usize) {
        self.set(row, lane, self.shuffled.get(&source).copied());
    }
}

impl<'a> Step<'_, 'a> {
    fn doubtful_lanes(&self, value: Value) -> Mask {
        match value {
            Value::Register(register) => self.warp.doubts.mask(self.row_index(register)),
            Value::Constant(_) => 0,
        }
    }

    fn cause(&self, value: Value, lane: usize) -> Option<Cause<'a>> {
        match value {
            Value::Register(register) => self.warp.doubts.cause(self.row_index(register), lane),
            Value::Constant(_) => None,
        }
    }

    fn overwrite(&mut self, registers: impl IntoIterator<Item = Register>) {
        for register in registers {
            self.warp.doubts.clear(self.row_index(register), self.mask);
        }
    }

    fn depend_on(&self, among: Mask, values: impl IntoIterator<Item = Value>) -> Result<()> {
        for value in values {
            let lane = first_lane(self.doubtful_lanes(value) & among);
            if let Some(cause) = self.cause(value, lane).filter(|_| among >> lane & 1 == 1) {
                return Err(self.used_unwritten(lane, &cause));
            }
        }
        Ok(())
    }

    /// Comes before each operation of a group, once its warp has a doubt.
    #[inline(never)]
    pub fn follow_doubts(&mut self, op: &Op, group: Mask) -> Result<()> {
        self.depend_on(group, op.guard.map(|guard| guard.predicate))?;
        let (mask, function) = (self.mask, self.warp.frames[self.frame].function);
        match &op.action {
            Action::Compute(_, dependence) | Action::ComputeEach(_, dependence) => {
                self.propagate(dependence)
            }
            Action::Special(to, _) => self.overwrite([*to]),
            Action::Load(load) => {
                self.depend_on(mask, load.access.pointer())?;
                self.overwrite(load.to.iter().map(|&(to, _)| to));
            }
            Action::Store(store) => self.depend_on(mask, store.access.pointer())?,
            Action::Atomic(atomic) => {
                let operands = atomic.operands.iter().chain(&atomic.expected).copied();
                self.depend_on(mask, operands.chain(atomic.access.pointer()))?;
                self.overwrite(atomic.to.iter().copied());
            }
            Action::Allocate(to, bytes, _) => {
                self.depend_on(mask, [*bytes])?;
                self.overwrite([*to]);
            }
            Action::Switch(index, _) => self.depend_on(mask, [(*index).into()])?,
            Action::Call(call) => {
                self.depend_on(
                    mask,
                    call.arguments
                        .iter()
                        .flat_map(Slot::values)
                        .copied()
                        .chain([call.callee]),
                )?;
                self.overwrite(
                    call.results
                        .iter()
                        .flat_map(Slot::values)
                        .copied()
                        .filter_map(Value::register),
                );
            }
            Action::Return => self.depend_on(
                mask,
                function.returns.iter().flat_map(Slot::values).copied(),
            )?,
            Action::Collective(collective) => {
                let (carried, used) = collective
                    .operands
                    .split_at(collective.exchange.is_shuffle().into());
                self.depend_on(mask, used.iter().copied().chain(collective.members))?;
                for lane in lanes(mask) {
                    match carried.first().and_then(|&value| self.cause(value, lane)) {
                        Some(cause) => self.warp.doubts.shuffled.insert(lane, cause),
                        None => self.warp.doubts.shuffled.remove(&lane),
                    };
                }
                self.overwrite(collective.results.into_iter().flatten());
            }
            Action::Barrier(barrier) => {
                self.depend_on(mask, barrier.reduction.map(|(.., vote)| vote))?;
                self.overwrite(barrier.reduction.map(|(to, ..)| to));
            }
            _ => {}
        }
        Ok(())
    }

    fn propagate(&mut self, dependence: &Dependence) {
        let Dependence { to, from, rule } = dependence;
        let doubtful = from
            .iter()
            .fold(0, |mask, &value| mask | self.doubtful_lanes(value));
        for lane in lanes(doubtful & self.mask) {
            let is_surely = |value: Value, truth: bool| {
                self.cause(value, lane).is_none() && (self.get(value).0[lane] & 1 == 1) == truth
            };
            let (sources, computes) = match (rule, &from[..]) {
                (Rule::Select, &[_, _, condition]) if is_surely(condition, true) => {
                    (&from[..1], false)
                }
                (Rule::Select, &[_, _, condition]) if is_surely(condition, false) => {
                    (&from[1..2], false)
                }
                (&Rule::SettledBy(truth), _)
                    if from.iter().any(|&value| is_surely(value, truth)) =>
                {
                    (&from[..0], false)
                }
                _ => (&from[..], *rule != Rule::Copy),
            };
            let mut cause = sources.iter().find_map(|&value| self.cause(value, lane));
            cause
                .iter_mut()
                .for_each(|cause| cause.is_computed |= computes);
            self.warp.doubts.set(self.row_index(*to), lane, cause);
        }
        self.warp
            .doubts
            .clear(self.row_index(*to), self.mask & !doubtful);
    }

    /// Comes after a store. A doubt may go to the stack, and a mere copy to shared memory too.
    #[inline(never)]
    pub fn follow_stored_doubts(&mut self, store: &Store) -> Result<()> {
        let bytes = store.access.element_bytes;
        for (&value, index) in store.from.iter().zip(0..) {
            let doubtful = self.doubtful_lanes(value) & self.mask;
            if doubtful == 0 {
                continue;
            }
            let addresses = self.addresses(&store.access);
            for lane in lanes(doubtful) {
                let Some(cause) = self.cause(value, lane) else {
                    continue;
                };
                let address = addresses.0[lane] + index * bytes;
                match memory::space_of(address) {
                    Space::Local => {
                        self.warp
                            .local
                            .mark_unwritten(lane, address - LOCAL_WINDOW, bytes);
                        self.warp
                            .doubts
                            .trace_copy(address - LOCAL_WINDOW, lane, cause);
                    }
                    Space::Shared if !cause.is_computed => {
                        self.worker.regions.mark_unwritten(address, bytes)
                    }
                    _ => return Err(self.used_unwritten(lane, &cause)),
                }
            }
        }
        Ok(())
    }
}
