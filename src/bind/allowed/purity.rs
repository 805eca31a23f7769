//! The proof that makes a launch of `map` safe: the function only computes.

use super::calls;
use super::computes_only;
use super::instructions::{Kind, kind};
use crate::bind::Obstacle;
use crate::bind::link::Linked;
use crate::syntax::{self, Instruction};

/// Why a body that has passed its review may still do more than compute its result, if it may.
pub(in crate::bind) fn impurity(linked: &Linked) -> Option<Obstacle> {
    if !linked.signature.elementwise {
        let reason = "its loop is not map, so the body makes its own accesses";
        return Some(Obstacle::new(reason, linked.function.span));
    }
    let obstacle = |instruction: &Instruction| {
        let what = match kind(instruction).ok()? {
            Kind::Load | Kind::Store => "touches memory",
            Kind::Call if calls::parts(&instruction.operands)?.1 == "__assertfail" => {
                "leads to code that is not known"
            }
            _ => return None,
        };
        let reason = format!("`{}` {what}", instruction.mnemonic());
        Some(Obstacle::new(reason, instruction.span))
    };
    let functions = [&linked.function].into_iter().chain(&linked.helpers);
    let instructions = functions.flat_map(|function| syntax::instructions(function.statements()));
    instructions
        .filter(|instruction| !computes_only(instruction))
        .find_map(obstacle)
}
