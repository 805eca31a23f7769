//! The proof that makes a launch of `map` safe: the function only computes.

use rustc_hash::FxHashMap;

use super::opcode::{Effect, effect};
use crate::bind::Obstacle;
use crate::bind::link::Linked;
use crate::syntax::{Function, Instruction, Name, Operand, Scopes, Space, Statement};

/// Why the body may do more than compute its result, if it may.
pub(super) fn impurity(linked: &Linked) -> Option<Obstacle> {
    if !linked.signature.elementwise {
        return Some(Obstacle::new(
            "its loop is not map, so the body makes its own accesses",
            linked.function.span,
        ));
    }
    let functions: Vec<&Function> = [&linked.function]
        .into_iter()
        .chain(&linked.helpers)
        .collect();
    let defined = functions
        .iter()
        .enumerate()
        .filter(|(_, function)| function.body.is_some());
    let defined: FxHashMap<&Name, usize> = defined
        .map(|(index, function)| (&function.name, index))
        .collect();

    let mut calls = Vec::new();
    for function in &functions {
        let mut check = Check {
            defined: &defined,
            scopes: Scopes::new(),
            calls: Vec::new(),
        };
        for param in function.params.iter().chain(&function.returns) {
            check.scopes.declare(
                &param.name,
                None,
                (param.space == Space::Param).then(|| param.bytes()),
            );
        }
        if let Err(obstacle) = check.scope(function.statements()) {
            return Some(obstacle);
        }
        calls.push(check.calls);
    }
    let recursive = functions[first_recursive(&calls)?];
    Some(Obstacle::new(
        "a recursive call can overflow the stack",
        recursive.span,
    ))
}

struct Check<'a> {
    defined: &'a FxHashMap<&'a Name, usize>,
    /// The size of each `.param`, and none for the names that may hide one.
    scopes: Scopes<Option<u64>>,
    calls: Vec<usize>,
}

impl Check<'_> {
    fn scope(&mut self, body: &[Statement]) -> Result<(), Obstacle> {
        self.scopes.open();
        for statement in body {
            match statement {
                Statement::Variable(variable) => {
                    let bytes = (variable.space == Space::Param).then(|| variable.bytes());
                    self.scopes.declare(&variable.name, variable.count, bytes);
                }
                Statement::Scope(inner) => self.scope(inner)?,
                Statement::Instruction(instruction) => {
                    self.instruction(instruction).map_err(|what| {
                        Obstacle::new(
                            format!("`{}` {what}", instruction.mnemonic()),
                            instruction.span,
                        )
                    })?;
                }
                _ => {}
            }
        }
        self.scopes.close();
        Ok(())
    }

    fn instruction(&mut self, instruction: &Instruction) -> Result<(), &'static str> {
        match effect(instruction) {
            Effect::Compute | Effect::Branch | Effect::Return | Effect::Trap => Ok(()),
            Effect::Load | Effect::Store if self.stays_in_parameter(instruction) => Ok(()),
            Effect::Load | Effect::Store | Effect::Atomic => Err("touches memory"),
            Effect::Call => {
                let callee = instruction.operands.iter().find_map(Operand::name);
                let direct = callee.filter(|name| self.scopes.find(name).is_none());
                self.calls.push(
                    *direct
                        .and_then(|name| self.defined.get(name))
                        .ok_or("leads to code that is not known")?,
                );
                Ok(())
            }
            Effect::Exchange | Effect::Order => Err("involves other threads or memory"),
            Effect::Exit => Err("ends the thread before its stores"),
            Effect::Unknown => Err("is not known to leave memory alone"),
        }
    }

    fn stays_in_parameter(&self, instruction: &Instruction) -> bool {
        let bytes = instruction
            .types()
            .next()
            .map_or(0, |ty| ty.bytes() * u32::from(instruction.lanes()));
        let inside = |operand: &Operand| match operand {
            Operand::Address(Some(base), offset @ 0..) => {
                matches!(self.scopes.find(base), Some((Some(size), _)) if *offset as u64 + u64::from(bytes) <= *size)
            }
            _ => false,
        };
        instruction.space() == Some(Space::Param) && instruction.operands.iter().any(inside)
    }
}

/// A function that is on a cycle of calls or leads to one: what is left after peeling off the leaves.
fn first_recursive(calls: &[Vec<usize>]) -> Option<usize> {
    let mut callers = vec![Vec::new(); calls.len()];
    for (caller, callees) in calls.iter().enumerate() {
        callees
            .iter()
            .for_each(|&callee| callers[callee].push(caller));
    }
    let mut open: Vec<usize> = calls.iter().map(Vec::len).collect();
    let mut leaves: Vec<usize> = (0..calls.len())
        .filter(|&function| open[function] == 0)
        .collect();
    while let Some(leaf) = leaves.pop() {
        for &caller in &callers[leaf] {
            open[caller] -= 1;
            if open[caller] == 0 {
                leaves.push(caller);
            }
        }
    }
    open.iter().position(|&count| count > 0)
}
