//! Removes what a function did only for the sake of calls that have become traps.
//!
//! A panic's message is built on the stack, from pointers to formatting functions that no module
//! defines. Left in, it would fail to link, and would keep the launch from being safe.

use rustc_hash::{FxHashMap, FxHashSet};

use super::definitions::{Definitions, stored, visit_destinations};
use super::edit::replace_instructions;
use crate::syntax::{self, Function, Instruction, Name, Operand, Space, Statement};

/// What an instruction is needed for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// Only the registers that it writes.
    Registers,
    /// It writes one of the function's own `.local` variables.
    Stack,
    /// It writes a result, or an argument of a call.
    Parameter,
    /// Its effect may be seen outside the thread, or is not known.
    Effect,
    Nothing,
}

pub(super) fn remove(function: &mut Function) {
    let locals: FxHashSet<Name> = syntax::statements(function.statements())
        .filter_map(|statement| match statement {
            Statement::Variable(local) if local.space == Space::Local => Some(local.name.clone()),
            _ => None,
        })
        .collect();
    let mut purposes = purposes(function, &locals);
    drop_around_traps(function, &mut purposes);
    let mut needed = needed(function, &purposes, &locals).into_iter();
    replace_instructions(function, |instruction, body| {
        if needed.next() == Some(true) {
            body.push(Statement::Instruction(instruction));
        }
    });
    if let Some(body) = &mut function.body {
        drop_declarations(body);
    }
}

fn purposes(function: &Function, locals: &FxHashSet<Name>) -> Vec<Purpose> {
    let on_stack = Definitions::new(function).pointers(|instruction| {
        matches!(
            (instruction.opcode.as_str(), &instruction.operands[..]),
            ("mov" | "cvta", [_, Operand::Name(name)]) if locals.contains(name)
        )
    });
    let purpose = |instruction: &Instruction| {
        let marks = ["cc", "volatile", "relaxed", "acquire", "release", "mmio"];
        match (instruction.opcode.as_str(), stored(instruction)) {
            _ if marks.iter().any(|mark| instruction.has(mark)) => Purpose::Effect,
            ("st", _) if instruction.space() == Some(Space::Param) => Purpose::Parameter,
            (_, Some((base, ..))) if on_stack.contains_key(base) || locals.contains(base) => {
                Purpose::Stack
            }
            (
                "mov" | "cvta" | "cvt" | "ld" | "add" | "sub" | "mul" | "mad" | "neg" | "min"
                | "max" | "and" | "or" | "xor" | "not" | "shl" | "shr" | "prmt" | "bfe" | "bfi"
                | "setp" | "selp",
                _,
            ) => Purpose::Registers,
            _ => Purpose::Effect,
        }
    };
    let instructions = syntax::instructions(function.statements());
    instructions.map(purpose).collect()
}

/// Nothing runs after a trap, and nothing can read what the thread kept to itself just before it.
fn drop_around_traps(function: &Function, purposes: &mut [Purpose]) {
    let is_trap = |one: &Instruction| one.opcode == "trap" && one.guard.is_none();
    let used = used_names(function.statements());
    let (mut index, mut is_reachable) = (0, true);
    for statement in syntax::statements(function.statements()) {
        match statement {
            Statement::Label(label, _) => is_reachable |= used.contains(label),
            Statement::Instruction(instruction) => {
                if !is_reachable {
                    purposes[index] = Purpose::Nothing;
                } else if is_trap(instruction) {
                    is_reachable = false;
                    let before = purposes[..index].iter_mut().rev();
                    before
                        .take_while(|purpose| **purpose != Purpose::Effect)
                        .for_each(|purpose| *purpose = Purpose::Nothing);
                }
                index += 1;
            }
            _ => {}
        }
    }
}

/// For each instruction, whether an effect or a result depends on it.
fn needed(function: &Function, purposes: &[Purpose], locals: &FxHashSet<Name>) -> Vec<bool> {
    let instructions: Vec<&Instruction> = syntax::instructions(function.statements()).collect();
    let mut writers: FxHashMap<Name, Vec<usize>> = FxHashMap::default();
    let (mut open, mut stack_stores) = (Vec::new(), Vec::new());
    for (index, purpose) in purposes.iter().enumerate() {
        match purpose {
            Purpose::Registers => visit_destinations(instructions[index], |name| {
                writers.entry(name.clone()).or_default().push(index);
            }),
            Purpose::Stack => stack_stores.push(index),
            Purpose::Parameter | Purpose::Effect => open.push(index),
            Purpose::Nothing => {}
        }
    }
    for result in &function.returns {
        open.extend(writers.remove(&result.name).unwrap_or_default());
    }
    let mut needed = vec![false; instructions.len()];
    while let Some(index) = open.pop() {
        if !std::mem::replace(&mut needed[index], true) {
            instructions[index].visit_names(&mut |name| {
                open.extend(writers.remove(name).unwrap_or_default());
                if locals.contains(name) {
                    open.append(&mut stack_stores);
                }
            });
        }
    }
    needed
}

/// Drops the `.local` and `.param` variables that nothing names.
fn drop_declarations(body: &mut Vec<Statement>) {
    let used = used_names(body);
    body.retain_mut(|statement| match statement {
        Statement::Variable(variable) if variable.count.is_none() => {
            !matches!(variable.space, Space::Local | Space::Param) || used.contains(&variable.name)
        }
        Statement::Scope(inner) => {
            drop_declarations(inner);
            !inner.is_empty()
        }
        _ => true,
    });
}

fn used_names(body: &[Statement]) -> FxHashSet<Name> {
    let mut used = FxHashSet::default();
    for statement in syntax::statements(body) {
        statement.visit_names(&mut |name| _ = used.insert(name.clone()));
    }
    used
}
