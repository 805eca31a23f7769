//! The SIMD video instructions, on the bytes or halves of a word. nvcc uses them for `__vsadu4` and
//! its kin, without selectors.

use super::instruction::Line;
use super::{Decoded, unsupported};
use crate::emulator::number::Int;
use crate::syntax::{Operand, Type};

impl Line<'_, '_, '_> {
    /// `name` is the opcode without the count of `parts`.
    pub fn video(&mut self, name: &str, parts: u32) -> Decoded {
        let operation: fn(i128, i128) -> i128 = match name {
            "vadd" => |a, b| a + b,
            "vsub" => |a, b| a - b,
            "vavrg" => |a, b| (a + b + i128::from(a + b >= 0)) >> 1,
            "vabsdiff" => |a, b| (a - b).abs(),
            "vmin" => i128::min,
            "vmax" => i128::max,
            _ => return unsupported("it does not know this instruction"),
        };
        if (self.instruction.operands.iter())
            .any(|operand| matches!(operand, Operand::Component(..)))
        {
            return unsupported("it runs video instructions only without selectors");
        }
        let bits = 32 / parts;
        let mut part = || self.integer_type().map(|ty| Int::new(bits, ty.is_signed()));
        let (result, left, right) = (part()?, part()?, part()?);
        let (saturates, accumulates) = (self.take("sat"), self.take("add"));
        self.costly(Type::B32, [Type::B32; 3], move |[a, b, c]| {
            let shifts = (0..parts).map(|part| part * bits);
            shifts.fold(if accumulates { c } else { 0 }, |whole, shift| {
                let exact = operation(left.exact(a >> shift), right.exact(b >> shift));
                let part = if saturates {
                    result.saturate(exact)
                } else {
                    exact as u64
                };
                whole.wrapping_add(if accumulates {
                    part
                } else {
                    (part & result.mask) << shift
                })
            })
        })
    }
}
