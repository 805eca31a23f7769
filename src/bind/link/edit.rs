//! Replacing the instructions of a function, in all of its scopes.

use crate::syntax::{Function, Instruction, Name, Operand, Span, Statement};

/// Hands each instruction to `replace`, in text order, to push what takes its place.
pub(super) fn replace_instructions(
    function: &mut Function,
    mut replace: impl FnMut(Instruction, &mut Vec<Statement>),
) {
    fn scope(body: &mut Vec<Statement>, replace: &mut dyn FnMut(Instruction, &mut Vec<Statement>)) {
        for mut statement in std::mem::take(body) {
            if let Statement::Scope(inner) = &mut statement {
                scope(inner, replace);
            }
            match statement {
                Statement::Instruction(instruction) => replace(instruction, body),
                other => body.push(other),
            }
        }
    }
    if let Some(body) = &mut function.body {
        scope(body, &mut replace);
    }
}

/// An instruction with no guard, from a mnemonic such as `setp.ne.s32`.
pub(super) fn instruction(mnemonic: &str, operands: Vec<Operand>, span: Span) -> Instruction {
    let mut words = mnemonic.split('.').map(Name::from);
    Instruction {
        guard: None,
        opcode: words.next().unwrap_or_default(),
        modifiers: words.collect(),
        operands,
        span,
    }
}
