//! Drops computations whose results nothing reads. ptxas does that for a GPU, so generated PTX is
//! full of them: a bound body keeps the address arithmetic that the binder has replaced.

use crate::emulator::lanes::Value;
use crate::emulator::program::{Action, Op, Slot};

/// Which of a function's operations can have an effect.
pub(super) fn needed(ops: &[Op], returns: &[Slot], registers: u32) -> Vec<bool> {
    let mut is_needed = vec![false; ops.len()];
    let mut writers = vec![Vec::new(); registers as usize];
    let mut pending: Vec<Value> = returns.iter().flat_map(Slot::values).copied().collect();
    for (index, op) in ops.iter().enumerate() {
        match &op.action {
            Action::Compute(_, dependence) | Action::ComputeEach(_, dependence) => {
                writers[dependence.to.0 as usize].push(index);
            }
            _ => {
                is_needed[index] = true;
                add_operands(op, &mut pending);
            }
        }
    }
    while let Some(value) = pending.pop() {
        let Some(register) = value.register() else {
            continue;
        };
        for index in std::mem::take(&mut writers[register.0 as usize]) {
            is_needed[index] = true;
            add_operands(&ops[index], &mut pending);
        }
    }
    is_needed
}

fn add_operands(op: &Op, values: &mut Vec<Value>) {
    values.extend(op.guard.map(|guard| guard.predicate));
    match &op.action {
        Action::Compute(_, dependence) | Action::ComputeEach(_, dependence) => {
            values.extend(&dependence.from)
        }
        Action::Load(load) => values.extend(load.access.pointer()),
        Action::Store(store) => {
            values.extend(store.from.iter().copied().chain(store.access.pointer()))
        }
        Action::Atomic(atomic) => {
            values.extend(atomic.operands.iter().chain(&atomic.expected));
            values.extend(atomic.access.pointer());
        }
        Action::Allocate(_, value, _) | Action::RestoreStack(value) => values.push(*value),
        Action::Switch(index, _) => values.push((*index).into()),
        Action::Call(call) => values.extend(
            call.arguments
                .iter()
                .flat_map(Slot::values)
                .chain([&call.callee]),
        ),
        Action::Collective(collective) => {
            values.extend(collective.operands.iter().chain(&collective.members))
        }
        Action::Barrier(barrier) => {
            values.extend(barrier.threads.iter().chain([&barrier.number]));
            values.extend(barrier.reduction.map(|(.., vote)| vote));
        }
        Action::Special(..)
        | Action::Fence(_)
        | Action::Branch(_)
        | Action::Return
        | Action::Exit
        | Action::Trap
        | Action::Unsupported(_)
        | Action::Refused => {}
    }
}
