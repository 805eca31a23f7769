//! Which instructions write each register, and the little that follows from that alone.
//!
//! Neither scopes nor the order of execution are considered, so what is found holds at every point in
//! the function. Two registers of one name count as one, which can only hide a fact.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::syntax::{self, Function, Instruction, Name, Operand};

pub(super) struct Definitions<'a> {
    function: &'a Function,
    writers: FxHashMap<Name, Vec<&'a Instruction>>,
}

impl<'a> Definitions<'a> {
    pub fn new(function: &'a Function) -> Self {
        let mut writers: FxHashMap<Name, Vec<&Instruction>> = FxHashMap::default();
        for instruction in syntax::instructions(function.statements()) {
            visit_destinations(instruction, |name| {
                writers.entry(name.clone()).or_default().push(instruction);
            });
        }
        Self { function, writers }
    }

    fn is_parameter(&self, name: &Name) -> bool {
        self.function.params.iter().any(|param| param.name == *name)
    }

    /// The one instruction that gives a register its value.
    pub fn only_writer(&self, register: &Name) -> Option<&'a Instruction> {
        match self.writers.get(register)?[..] {
            [writer] if !self.is_parameter(register) => Some(writer),
            _ => None,
        }
    }

    /// Every value that the operands can have, if all are integer constants.
    pub fn constants<'b>(&self, mut open: Vec<&'b Operand>) -> Option<Vec<i64>>
    where
        'a: 'b,
    {
        let (mut values, mut seen) = (Vec::new(), FxHashSet::default());
        while let Some(operand) = open.pop() {
            match operand {
                Operand::Int(value) => values.push(*value),
                Operand::Name(name) if self.is_parameter(name) => return None,
                Operand::Name(name) if !seen.insert(name) => {}
                Operand::Name(name) => {
                    for writer in self.writers.get(name)? {
                        match (writer.opcode.as_str(), &writer.operands[..]) {
                            ("mov", [Operand::Name(_), value]) => open.push(value),
                            ("selp", [_, a, b, _]) => open.extend([a, b]),
                            _ => return None,
                        }
                    }
                }
                _ => return None,
            }
        }
        Some(values)
    }

    /// The registers that only ever hold an address plus a constant, with that constant. `is_origin`
    /// picks the instructions that produce the address itself.
    pub fn pointers(&self, is_origin: impl Fn(&Instruction) -> bool) -> FxHashMap<Name, i64> {
        let mut offsets: FxHashMap<Name, i64> = FxHashMap::default();
        for instruction in syntax::instructions(self.function.statements()) {
            let [Operand::Name(register), sources @ ..] = &instruction.operands[..] else {
                continue;
            };
            let offset = match (instruction.opcode.as_str(), sources) {
                _ if is_origin(instruction) => Some(0),
                ("mov" | "cvta", [Operand::Name(base)]) => offsets.get(base).copied(),
                ("add", [Operand::Name(base), Operand::Int(step)]) => {
                    offsets.get(base).and_then(|at| at.checked_add(*step))
                }
                _ => None,
            };
            if let Some(offset) = offset
                && self.only_writer(register).is_some()
            {
                offsets.insert(register.clone(), offset);
            }
        }
        offsets
    }
}

/// Visits the names in the first operand, which is where PTX puts every register that is written.
pub(super) fn visit_destinations(instruction: &Instruction, mut visit: impl FnMut(&Name)) {
    match instruction.operands.first() {
        None | Some(Operand::Address(..)) => {}
        Some(first) => first.visit_names(&mut visit),
    }
}

/// The base, the offset and the value of a store.
pub(super) fn stored(instruction: &Instruction) -> Option<(&Name, i64, &Operand)> {
    match (instruction.opcode.as_str(), &instruction.operands[..]) {
        ("st", [Operand::Address(Some(base), offset), value]) => Some((base, *offset, value)),
        _ => None,
    }
}

pub(super) fn mentions(instruction: &Instruction, is_wanted: impl Fn(&Name) -> bool) -> bool {
    let mut found = false;
    instruction.visit_names(&mut |name| found |= is_wanted(name));
    found
}
