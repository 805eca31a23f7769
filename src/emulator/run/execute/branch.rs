//! Where lanes go next: jumps, indirect targets and exits.

use crate::emulator::lanes::{Mask, Value, first_lane, lanes, lanes_where};
use crate::emulator::program::Pc;
use crate::emulator::run::state::{Group, State, Step};
use crate::error::Result;

impl Step<'_, '_> {
    /// Sends some of a group's lanes to another operation of the same function.
    pub(super) fn jump(&mut self, group: Group, lanes: Mask, to: Pc) {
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
    pub(super) fn for_each_value(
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

    pub(super) fn exit(&mut self) {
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
}
