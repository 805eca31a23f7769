//! The inner loop: one group of lanes, one operation after another.

use super::block::Worker;
use super::warp::{Group, State, Warp};
use crate::emulator::lanes::{
    Mask, Register, Registers, Row, Value, first_lane, lanes, lanes_where,
};
use crate::emulator::program::{Action, Pc, Program, Scope, Special};
use crate::error::{ErrorKind, Result};

/// Everything that an operation can reach, and which lanes run it.
pub(super) struct Step<'s, 'a> {
    pub worker: &'s mut Worker<'a>,
    pub warp: &'s mut Warp<'a>,
    pub program: &'a Program,
    pub frame: usize,
    first_row: usize,
    pub pc: Pc,
    /// The lanes of the group whose guard holds.
    pub mask: Mask,
}

impl<'s, 'a> Step<'s, 'a> {
    pub fn new(worker: &'s mut Worker<'a>, warp: &'s mut Warp<'a>, group: &Group) -> Self {
        Self {
            program: worker.launch.program,
            worker,
            frame: group.frame,
            first_row: warp.frames[group.frame].first_row,
            warp,
            pc: group.pc,
            mask: group.lanes,
        }
    }

    #[inline(always)]
    pub fn registers(&mut self) -> Registers<'_> {
        Registers {
            frame: &mut self.warp.rows[self.first_row..],
            constants: &self.program.constants,
        }
    }

    #[inline(always)]
    pub fn get(&self, value: Value) -> &Row {
        match value {
            Value::Register(register) => &self.warp.rows[self.first_row + register.0 as usize],
            Value::Constant(index) => &self.program.constants[index as usize],
        }
    }

    #[inline(always)]
    pub fn row(&mut self, register: Register) -> &mut Row {
        &mut self.warp.rows[self.first_row + register.0 as usize]
    }

    /// Among the warp's rows.
    pub fn row_index(&self, register: Register) -> usize {
        self.first_row + register.0 as usize
    }

    /// Runs a group until the scheduler has a choice to make, and leaves its lanes in the warp.
    pub fn run(&mut self, group: Group) -> Result<()> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: this processor has the feature that the function is compiled for.
            return unsafe { self.run_with_avx2(group) };
        }
        self.run_operations(group)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn run_with_avx2(&mut self, group: Group) -> Result<()> {
        self.run_operations(group)
    }

    #[inline(always)]
    fn run_operations(&mut self, group: Group) -> Result<()> {
        let ops = &self.program.ops[..];
        let rival = self.warp.next_rank(self.frame).unwrap_or(u32::MAX);
        let mut op = &ops[self.pc as usize];
        loop {
            self.worker.executed += 1;
            self.mask = match op.guard {
                None => group.lanes,
                Some(guard) if guard.negated => group.lanes & !self.get(guard.predicate).truth(),
                Some(guard) => group.lanes & self.get(guard.predicate).truth(),
            };
            let (mask, mut next) = (self.mask, self.pc + 1);
            if self.warp.doubts.exist() {
                self.follow_doubts(op, group.lanes)?;
            }
            match &op.action {
                _ if mask == 0 => {}
                Action::Compute(compute, _) => compute(&mut self.registers(), mask),
                Action::ComputeEach(compute, _) => {
                    self.count_lanes();
                    compute(&mut self.registers(), mask);
                }
                Action::Load(load) => {
                    if !self.load_at_once(load)? {
                        self.load(load)?;
                    }
                }
                Action::Store(store) => {
                    if !self.store_at_once(store) {
                        self.store(store)?;
                    }
                    if self.warp.doubts.exist() {
                        self.follow_stored_doubts(store)?;
                    }
                }
                Action::Atomic(atomic) => self.atomic(atomic)?,
                Action::Branch(target) if mask == group.lanes => next = *target,
                Action::Special(to, special) => self.special(*to, *special),
                Action::Fence(scope) => self.fence(*scope),
                Action::Allocate(to, bytes, alignment) => self.allocate(*to, *bytes, *alignment)?,
                Action::RestoreStack(top) => self.restore_stack(*top)?,
                action => {
                    return self.part_ways(
                        action,
                        Group {
                            pc: self.pc,
                            ..group
                        },
                    );
                }
            }
            let following = &ops[next as usize];
            let stops = match following.rank <= op.rank {
                // Every loop passes here once a turn.
                true => {
                    let worker = &*self.worker;
                    rival != u32::MAX
                        || worker.polling.polled
                        || worker.executed >= worker.next_check
                }
                false => following.rank >= rival,
            };
            if stops {
                self.mask = group.lanes;
                self.jump(
                    Group {
                        pc: self.pc,
                        ..group
                    },
                    group.lanes,
                    next,
                );
                return Ok(());
            }
            (self.pc, op) = (next, following);
        }
    }

    /// Runs an operation after which the group's lanes may not go on together.
    fn part_ways(&mut self, action: &'a Action, group: Group) -> Result<()> {
        let skipping = group.lanes & !self.mask;
        if skipping != 0 {
            self.jump(group, skipping, self.pc + 1);
        }
        let group = Group {
            lanes: self.mask,
            ..group
        };
        match action {
            Action::Branch(target) => self.jump(group, group.lanes, *target),
            Action::Switch(index, targets) => {
                self.for_each_value((*index).into(), |step, index| {
                    let (index, count) = (index as u32, targets.len());
                    let Some(&target) = targets.get(index as usize) else {
                        return Err(step.fault_of_first(format!(
                            "`brx.idx` has index {index} into {count} targets"
                        )));
                    };
                    step.jump(group, step.mask, target);
                    Ok(())
                })?
            }
            Action::Call(call) => {
                self.for_each_value(call.callee, |step, callee| step.call(call, callee, group))?
            }
            Action::Return => self.finish_call(),
            Action::Exit => self.exit(),
            Action::Collective(_) => {
                self.count_lanes();
                self.warp.add_group(Group {
                    state: State::AtCollective,
                    ..group
                });
                self.worker.complete_collectives(self.warp)?;
            }
            Action::Barrier(_) => self.warp.add_group(Group {
                state: State::AtBarrier,
                ..group
            }),
            Action::Unsupported(message) => {
                return Err(self.stop(ErrorKind::Unsupported, first_lane(self.mask), message));
            }
            _ => return Err(self.fault_of_first("the kernel ran into a `trap`")),
        }
        Ok(())
    }

    /// Sends some of a group's lanes to another operation of the same function.
    pub fn jump(&mut self, group: Group, lanes: Mask, to: Pc) {
        let ops = &self.program.ops;
        let mut moved = group.moved(lanes, to, ops);
        let repeats = ops[to as usize].rank <= ops[group.pc as usize].rank;
        let worker = &mut *self.worker;
        if repeats && worker.polling.polled && worker.polling.is_exhausted(worker.changes) {
            moved.state = State::GaveWay;
        }
        self.warp.add_group(moved);
    }

    /// Visits each distinct value of an operand, with the mask narrowed to the lanes that have it.
    fn for_each_value(
        &mut self,
        operand: Value,
        mut visit: impl FnMut(&mut Self, u64) -> Result<()>,
    ) -> Result<()> {
        let (values, mut rest) = (*self.get(operand), self.mask);
        while rest != 0 {
            let value = values.0[first_lane(rest)];
            self.mask = lanes_where(rest, |lane| values.0[lane] == value);
            rest &= !self.mask;
            visit(self, value)?;
        }
        Ok(())
    }

    pub fn exit(&mut self) {
        if self.worker.first_exit.is_none() {
            self.worker.first_exit = Some(self.site(first_lane(self.mask)));
        }
        self.warp.alive &= !self.mask;
        if self.warp.alive != 0 {
            lanes(self.mask).for_each(|lane| self.warp.exits[lane] = self.pc);
        }
        let mut frame = Some(self.frame);
        while let Some(index) = frame {
            self.warp.leave_frame(index, self.mask);
            frame = self.warp.frames[index].caller.map(|(caller, _)| caller);
        }
    }

    fn fence(&mut self, scope: Scope) {
        self.count_lanes();
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        self.worker.polling.polled = true;
        if let Some(races) = &mut self.worker.races {
            lanes(self.mask).for_each(|lane| races.clock.fence(self.warp.thread(lane), scope));
        }
    }

    #[inline(always)]
    fn special(&mut self, to: Register, special: Special) {
        let (launch, frame) = (self.worker.launch, &self.warp.frames[self.frame]);
        let row = match special {
            Special::Thread(axis) => self.worker.thread_positions[self.warp.index][axis],
            Special::Lane => Row::from_fn(|lane| lane as u64),
            Special::LaneMask([below, at, above]) => Row::from_fn(|lane| {
                let own = 1u32 << lane;
                let part = |wanted: bool, bits: u32| if wanted { bits } else { 0 };
                (part(below, own - 1) | part(at, own) | part(above, !(own - 1) ^ own)).into()
            }),
            Special::BlockExtent(axis) => Row::splat(launch.block[axis].into()),
            Special::Block(axis) => Row::splat(self.worker.block_position[axis].into()),
            Special::GridExtent(axis) => Row::splat(launch.grid[axis].into()),
            Special::Warp => Row::splat(self.warp.index as u64),
            Special::ActiveMask => Row::splat(self.mask.into()),
            Special::GridWorkspace(shift) => Row::splat(
                launch
                    .grid_workspace
                    .as_ref()
                    .map_or(0, |memory| memory.storage.address >> shift),
            ),
            Special::Clock => {
                self.worker.clock_reads += 1;
                Row::splat(self.worker.executed)
            }
            Special::DynamicSharedBytes => Row::splat(launch.dynamic_shared_bytes),
            Special::TotalSharedBytes => {
                Row::splat(launch.dynamic_shared_bytes + self.program.static_shared_bytes())
            }
            Special::Frame(offset) => Row::splat(frame.base + offset),
            Special::StackTop => Row::splat(frame.top),
        };
        let mask = self.mask;
        self.row(to).assign(mask, &row);
    }
}
