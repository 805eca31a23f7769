//! A body with no scopes, no parameters and no `ret`.

use super::effect::Effect;
use crate::bind::words::RegisterTypes;
use crate::syntax::{Instruction, Statement, Variable};

/// What a copy of the body consists of. Each name has one meaning throughout. The statements read the
/// registers of an [`Interface`](crate::bind::lower::Interface), and end by falling off their end.
pub(in crate::bind) struct Flat {
    /// The registers, and the parameters of the calls that remain.
    pub declarations: Vec<Variable>,
    pub registers: RegisterTypes,
    /// The stack. Copies run one after another, so one of each variable serves them all.
    pub locals: Vec<Variable>,
    /// Each `.branchtargets`, `.calltargets` and `.callprototype`, after its label.
    pub lists: Vec<Statement>,
    /// Labels, instructions, `.loc` and `.pragma`.
    pub statements: Vec<Statement>,
    /// The effect of each statement.
    pub effects: Vec<Effect>,
}

impl Flat {
    pub fn new() -> Self {
        Self {
            declarations: Vec::new(),
            registers: RegisterTypes::new(),
            locals: Vec::new(),
            lists: Vec::new(),
            statements: Vec::new(),
            effects: Vec::new(),
        }
    }

    pub fn instruction(&self, index: usize) -> Option<&Instruction> {
        match self.statements.get(index)? {
            Statement::Instruction(instruction) => Some(instruction),
            _ => None,
        }
    }
}
