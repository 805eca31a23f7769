//! Frames: calls, returns, `alloca` and the stack budget.

use super::block::Worker;
use super::step::Step;
use super::warp::{Frame, Group, State, Warp};
use crate::emulator::lanes::{LANES, Mask, Register, Row, Value, first_lane, lanes};
use crate::emulator::memory::{self, STACK_START};
use crate::emulator::program::{Action, Builtin, Call, Extent, Function, Pc, Slot};
use crate::error::Result;

/// What a call counts for against the stack budget, besides its registers and variables.
const CALL_BYTES: u64 = 64;
const REGISTER_BYTES: u64 = 8;

impl<'a> Worker<'a> {
    pub fn start_warp(&mut self, warp: &mut Warp<'a>, index: usize) -> Result<()> {
        let threads = (self.launch.block_threads - index * LANES).min(LANES);
        warp.index = index;
        warp.present = Mask::MAX >> (LANES - threads);
        warp.alive = warp.present;
        warp.copy_ends = Row::default();
        if warp.doubts.exist() {
            warp.doubts = Default::default();
        }
        warp.frames.clear();
        warp.free_frames.clear();
        let kernel = self.launch.kernel;
        let group = warp.enter(kernel, None, warp.present);
        Step::new(self, warp, &group).open_frame(group.frame, None)?;
        warp.add_group(group);
        Ok(())
    }
}

impl<'a> Warp<'a> {
    /// Adds a frame, which has no memory yet, and gives the group at its start.
    fn enter(&mut self, function: &'a Function, caller: Option<(usize, Pc)>, lanes: Mask) -> Group {
        let below = caller.map(|(frame, _)| &self.frames[frame]);
        let base = below
            .map_or(STACK_START, |below| below.top)
            .next_multiple_of(function.local_alignment);
        let frame = Frame {
            function,
            caller,
            depth: below.map_or(0, |below| below.depth + 1),
            lanes,
            first_row: below.map_or(0, |below| below.first_row + below.function.registers),
            base,
            top: base + function.local_bytes,
        };
        let index = self.free_frames.pop().unwrap_or(self.frames.len());
        match self.frames.get_mut(index) {
            Some(free) => *free = frame,
            None => self.frames.push(frame),
        }
        Group {
            lanes,
            pc: function.start,
            rank: 0,
            frame: index,
            state: State::Ready,
        }
    }
}

impl<'a> Step<'_, 'a> {
    /// Gives a frame its registers, and fresh local memory from `from` or from its base.
    fn open_frame(&mut self, frame: usize, from: Option<u64>) -> Result<()> {
        let Frame {
            function,
            depth,
            first_row,
            base,
            top,
            ..
        } = self.warp.frames[frame];
        let rows = first_row + function.registers;
        let needed =
            rows as u64 * REGISTER_BYTES + u64::from(depth) * CALL_BYTES + (top - STACK_START);
        let budget = self.worker.launch.settings.stack_budget;
        if needed > budget {
            return Err(self.fault_of_first(format!(
                "stack overflow: `{}` needs {needed} bytes at call depth {depth}, over the budget of {budget}",
                function.name
            )));
        }
        let from = from.unwrap_or(base);
        self.count_bytes(
            top - from + (function.parameters.len() + function.returns.len()) as u64 * 64,
        );
        let growth = rows.saturating_sub(self.warp.rows.len());
        let reserved = self.warp.rows.try_reserve(growth);
        if reserved
            .and_then(|()| self.warp.local.open(self.mask, from, top - from))
            .is_err()
        {
            return Err(self.fault_of_first(format!(
                "the host has no memory for stacks of {needed} bytes"
            )));
        }
        if growth > 0 {
            self.warp.rows.resize(rows, Row::default());
        }
        Ok(())
    }

    /// Calls the function at `address` in the lanes of the mask.
    pub fn call(&mut self, call: &'a Call, address: u64, group: Group) -> Result<()> {
        let item = memory::function_at(address);
        let declared = item.and_then(|item| self.worker.launch.linked.function(item));
        let Some((item, declared)) = item
            .zip(declared)
            .filter(|(_, function)| !function.is_entry)
        else {
            return Err(self.fault_of_first(format!(
                "call of {address:#x}, which is not a device function"
            )));
        };
        let name = &declared.name;
        let Some(function) = self.program.functions.get(&item) else {
            let Some(builtin) = Builtin::named(name).filter(|_| declared.body.is_none()) else {
                let message = format!(
                    "call of `{name}`, which is undefined or whose address this kernel never takes"
                );
                return Err(self.fault_of_first(message));
            };
            self.builtin(builtin, call)?;
            self.jump(group, self.mask, self.pc + 1);
            return Ok(());
        };
        if !slots_agree(&call.arguments, &function.parameters)
            || !slots_agree(&call.results, &function.returns)
        {
            return Err(self.fault_of_first(format!(
                "this call does not match the signature of `{name}`"
            )));
        }
        let callee = self
            .warp
            .enter(function, Some((self.frame, self.pc)), self.mask);
        self.open_frame(callee.frame, None)?;
        if self.warp.doubts.exist() {
            let Frame {
                first_row, base, ..
            } = self.warp.frames[callee.frame];
            self.warp.doubts.open_frame(self.mask, first_row, base);
        }
        for (argument, parameter) in call.arguments.iter().zip(&function.parameters) {
            self.transfer((argument, self.frame), (parameter, callee.frame));
        }
        self.warp.add_group(callee);
        Ok(())
    }

    pub fn finish_call(&mut self) {
        let frame = self.warp.frames[self.frame];
        let Some((caller, pc)) = frame.caller else {
            return self.exit();
        };
        if let Action::Call(call) = &self.program.ops[pc as usize].action {
            for (value, result) in frame.function.returns.iter().zip(&call.results) {
                self.transfer((value, self.frame), (result, caller));
            }
        }
        self.warp.leave_frame(self.frame, self.mask);
        let at_call = Group {
            lanes: self.mask,
            pc,
            rank: 0,
            frame: caller,
            state: State::Ready,
        };
        self.jump(at_call, self.mask, pc + 1);
    }

    /// Copies between slots of two frames.
    fn transfer(&mut self, (from, from_frame): (&Slot, usize), (to, to_frame): (&Slot, usize)) {
        let (source, target) = (
            self.warp.frames[from_frame].base,
            self.warp.frames[to_frame].base,
        );
        match (from, to) {
            (
                Slot::Frame {
                    offset: from,
                    bytes,
                },
                Slot::Frame {
                    offset: to,
                    bytes: room,
                },
            ) => {
                let (from, to, bytes) = (source + from, target + to, *bytes.min(room));
                self.warp.local.copy(self.mask, from, to, bytes);
                if self.warp.doubts.exist() {
                    self.warp.doubts.pass(self.mask, from, to, bytes);
                }
            }
            (Slot::Values(values, bytes), _) | (_, Slot::Values(values, bytes)) => {
                for index in 0..values.len() {
                    let row = self.read_slot(from, from_frame, index, *bytes);
                    self.write_slot(to, to_frame, index, *bytes, &row);
                }
            }
        }
    }

    /// Element number `index` of a slot, where elements have `bytes` bytes.
    pub fn read_slot(&mut self, slot: &Slot, frame: usize, index: usize, bytes: u64) -> Row {
        let mut row = Row::default();
        match slot {
            Slot::Values(values, _) => {
                row = *self.warp.registers(frame, self.program).get(values[index])
            }
            Slot::Frame {
                offset,
                bytes: size,
            } if index as u64 * bytes < *size => {
                let address = self.warp.frames[frame].base + offset + index as u64 * bytes;
                lanes(self.mask).for_each(|lane| row.0[lane] = self.warp.local.load(lane, address));
            }
            Slot::Frame { .. } => {}
        }
        row
    }

    pub fn write_slot(&mut self, slot: &Slot, frame: usize, index: usize, bytes: u64, row: &Row) {
        match slot {
            Slot::Values(values, _) => {
                if let Value::Register(register) = values[index] {
                    self.warp
                        .registers(frame, self.program)
                        .row(register)
                        .assign(self.mask, row);
                }
            }
            Slot::Frame {
                offset,
                bytes: size,
            } => {
                let start = index as u64 * bytes;
                if start < *size {
                    let address = self.warp.frames[frame].base + offset + start;
                    self.warp
                        .local
                        .store_row(self.mask, address, bytes.min(size - start), row);
                }
            }
        }
    }

    /// Every lane gets as much as the one that asks for most, so a frame has one top.
    pub fn allocate(&mut self, to: Register, bytes: Value, alignment: u64) -> Result<()> {
        let most = lanes(self.mask).map(|lane| self.get(bytes).0[lane]).max();
        let frame = &mut self.warp.frames[self.frame];
        let start = frame.top.next_multiple_of(alignment.max(8));
        frame.top = start + most.unwrap_or(0).min(1 << 48);
        self.open_frame(self.frame, Some(start))?;
        let mask = self.mask;
        self.row(to).assign(mask, &Row::splat(start));
        Ok(())
    }

    pub fn restore_stack(&mut self, top: Value) -> Result<()> {
        let tops = lanes(self.mask).map(|lane| u64::from(self.get(top).0[lane] as u32));
        let top = tops.max().unwrap_or(0);
        let frame = &mut self.warp.frames[self.frame];
        if !(frame.base + frame.function.local_bytes..=frame.top).contains(&top) {
            let message =
                format!("`stackrestore` to {top:#x}, which no `stacksave` of this call gave");
            return Err(self.fault(first_lane(self.mask), message));
        }
        // Lanes that are elsewhere may still use what they allocated.
        if self.mask == frame.lanes {
            frame.top = top;
        }
        Ok(())
    }

    /// Whether a range of local addresses is inside one variable of the running call or its callers.
    pub fn is_on_stack(&mut self, address: u64, bytes: u64) -> bool {
        let mut frame = &self.warp.frames[self.frame];
        while frame.base > address {
            let Some((caller, _)) = frame.caller else {
                return false;
            };
            frame = &self.warp.frames[caller];
            self.worker.lane_work += 1;
        }
        let (offset, locals) = (address - frame.base, &frame.function.locals);
        if offset >= frame.function.local_bytes {
            return address + bytes <= frame.top;
        }
        Extent::holds(locals, offset, bytes)
    }
}

/// Small integers are widened to 32 bits by some callers and callees, and not by others.
fn slots_agree(call: &[Slot], function: &[Slot]) -> bool {
    let agree = |pair: (&Slot, &Slot)| match pair {
        (Slot::Values(one, _), Slot::Values(other, _)) => one.len() == other.len(),
        (Slot::Frame { bytes, .. }, other @ Slot::Frame { .. }) => {
            (*bytes).max(4) == other.bytes().max(4)
        }
        (one, other) => one.bytes().max(8) == other.bytes().max(8),
    };
    call.len() == function.len() && call.iter().zip(function).all(agree)
}
