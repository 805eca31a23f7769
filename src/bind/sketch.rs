//! What a body shows about its own parameters, for a command line that was not told their types.

use super::Program;
use super::prove::Value;
use crate::syntax::{self, Instruction, Operand, Type};

/// A parameter that is surely an address: the body accesses `parameter + position·size + constant`.
pub(crate) struct Indexed {
    /// The type of the first such access.
    pub element: Type,
    pub may_be_written: bool,
}

impl Program {
    /// How the body uses the buffer that is the signature's parameter with this index.
    pub fn indexed(&self, parameter: usize) -> Option<Indexed> {
        let (linked, proofs) = &*self.analysed;
        let may_be_in = |address: &Value| {
            let buffers = address.buffers();
            buffers.is_none_or(|buffers| buffers.iter().any(|index| index == parameter))
        };
        let mut accesses = proofs.accesses.iter();
        let first = accesses.clone().find(|access| {
            let address = &access.address.value;
            matches!(address, Value::Linear(linear) if linear.buffer.is_some())
                && may_be_in(address)
        })?;
        let is_unexplained = |instruction: &Instruction| {
            let is_address =
                |operand: &Operand| matches!(operand, Operand::Address(..) | Operand::Tokens(_));
            match instruction.opcode.as_str() {
                "ld" | "ldu" | "st" | "atom" | "red" => false,
                opcode => opcode == "call" || instruction.operands.iter().any(is_address),
            }
        };
        Some(Indexed {
            element: first.instruction.types().last()?,
            may_be_written: accesses
                .any(|access| access.writes && may_be_in(&access.address.value))
                || syntax::instructions(linked.function.statements()).any(is_unexplained),
        })
    }
}
