//! What may be done to a body, and the evidence for it.

mod flow;
mod graph;
mod opcode;
mod survey;
mod value;

pub(super) use graph::Fact;
pub(super) use value::{Linear, Value};

use super::link::Linked;
use super::{Obstacle, allowed};
use crate::plan::Reach;
use crate::syntax::{self, Instruction, Type};
use opcode::{Effect, effect};

pub(super) struct Proofs {
    /// What a splice does with each instruction of the body, in text order.
    pub steps: Vec<Step>,
    /// Why the body has to be called.
    pub unspliceable: Option<Obstacle>,
    /// The generic and `.global` accesses, in text order.
    pub accesses: Vec<Access>,
    pub reaches: Vec<Reach>,
    /// Why `map` cannot vouch for the function.
    pub impurity: Option<Obstacle>,
}

pub(super) enum Step {
    Keep,
    Return,
    /// `ld.param` from the body's parameter with this index. The types are those of the registers that
    /// it sets, lane by lane, with none for a sink.
    ReadParameter(usize, Vec<Option<Type>>),
    /// `st.param` to the body's result. The types are those of the registers that it stores, with none
    /// for an immediate.
    WriteResult(Vec<Option<Type>>),
    /// The access with this index.
    Access(usize),
}

pub(super) struct Access {
    pub instruction: Instruction,
    /// Which operand is the address.
    pub operand: usize,
    pub address: Fact,
    pub writes: bool,
}

/// What a name in the body stands for.
#[derive(Clone, Copy)]
enum Symbol {
    Register(Register),
    /// One of the body's `.param` parameters, by its index.
    Formal(usize),
    /// The body's `.param` result.
    Result,
    Label(usize),
    Variable,
}

#[derive(Clone, Copy)]
struct Register {
    /// The number of its declaration.
    id: usize,
    ty: Type,
    lanes: u8,
}

impl Proofs {
    pub fn new(linked: &Linked) -> Self {
        let mut proofs = survey::survey(linked);
        // A thread that exits leaves its later positions unvisited, and a parameter whose address is
        // taken may be changed through it.
        let functions = linked.helpers.iter().chain([&linked.function]);
        let mut instructions =
            functions.flat_map(|function| syntax::instructions(function.statements()));
        if proofs.unspliceable.is_some()
            || instructions.any(|instruction| effect(instruction) == Effect::Exit)
        {
            proofs.reaches.clear();
        }
        proofs.impurity = allowed::review(linked).or_else(|| allowed::impurity(linked));
        proofs
    }

    /// The instructions that a copy of the body adds to a kernel.
    pub fn weight(&self) -> usize {
        self.steps
            .iter()
            .filter(|step| matches!(step, Step::Keep | Step::Access(_)))
            .count()
    }
}
