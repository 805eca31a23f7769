//! Integer arithmetic.

use super::instruction::Line;
use super::refusal::Decoded;
use crate::emulator::lanes::{Register, Scalar, Value};
use crate::emulator::number::{Int, on_halves};
use crate::syntax::Type;

/// Which bits of a product an instruction keeps.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Low,
    High,
    Wide,
}

impl Line<'_, '_, '_> {
    /// The type of the halves or bytes, where the instruction works on each of them in a word.
    fn packed_integers(&mut self) -> Option<Int> {
        self.choose(&[
            ("u16x2", Int::new(16, false)),
            ("s16x2", Int::new(16, true)),
            ("u8x4", Int::new(8, false)),
            ("s8x4", Int::new(8, true)),
        ])
    }

    fn on_each_part<const N: usize>(&mut self, int: Int, scalar: impl Scalar<N>) -> Decoded {
        self.costly(Type::B32, [Type::B32; N], move |words| match int.bits() {
            16 => on_halves(16, words, &scalar),
            _ => on_halves(16, words, |halves| on_halves(8, halves, &scalar)),
        })
    }

    pub fn add(&mut self) -> Decoded {
        let subtracts = self.opcode().starts_with("sub");
        if let Some(int) = self.packed_integers() {
            let (saturates, sign) = (self.take("sat"), if subtracts { -1 } else { 1 });
            return self.on_each_part(int, move |[a, b]| {
                match int.exact(a) + sign * int.exact(b) {
                    sum if saturates => int.saturate(sum),
                    sum => sum as u64,
                }
            });
        }
        let ty = self.ty()?;
        let (to, from) = self.signature(ty, [ty; 2])?;
        self.sum(ty, to, from, subtracts);
        Ok(())
    }

    /// The last step of `add`, `sub` and `mad`, with `.sat`, `.cc` and the carry that comes in.
    fn sum(&mut self, ty: Type, to: Register, [a, b]: [Value; 2], subtracts: bool) {
        let (carries_in, carries_out) = (self.opcode().ends_with('c'), self.take("cc"));
        if carries_in || carries_out {
            // A subtraction adds the complement, so its flag is set when it does *not* borrow. The
            // ISA's text has it the other way round, which only shows when `addc` reads it. nvcc's
            // own 128-bit division does that, and needs it this way.
            let int = Int::new(ty.bits(), false);
            let exact = move |[a, b, carry]: [u64; 3]| {
                int.exact(a) + int.exact(if subtracts { !b } else { b }) + i128::from(carry & 1)
            };
            let flag = self.decoder.carry;
            let carry = if carries_in {
                flag.into()
            } else {
                self.constant(subtracts.into())
            };
            let from = [a, b, carry];
            let result = self.temporary();
            self.emit_costly(result, from, move |operands| exact(operands) as u64);
            if carries_out {
                self.emit_costly(flag, from, move |operands| {
                    (exact(operands) >> int.bits()) as u64 & 1
                });
            }
            self.emit_copy(to, result.into());
        } else if self.take("sat") {
            let (int, sign) = (Int::of(ty), if subtracts { -1 } else { 1 });
            self.emit_costly(to, [a, b], move |[a, b]| {
                int.saturate(int.exact(a) + sign * int.exact(b))
            });
        } else if subtracts {
            self.emit_cheap(to, [a, b], |[a, b]| a.wrapping_sub(b));
        } else {
            self.emit_cheap(to, [a, b], |[a, b]| a.wrapping_add(b));
        }
    }

    pub fn multiply(&mut self) -> Decoded {
        let part = self.require(&[("lo", Part::Low), ("hi", Part::High), ("wide", Part::Wide)])?;
        let ty = self.ty()?;
        let result = match (part, ty.bits()) {
            (Part::Wide, 16) => Type::U32,
            (Part::Wide, _) => Type::U64,
            _ => ty,
        };
        if self.opcode().starts_with("mul") {
            let (to, from) = self.signature(result, [ty; 2])?;
            self.product(ty, part, to, from);
            return Ok(());
        }
        let (to, [a, b, c]) = self.signature(result, [ty, ty, result])?;
        let plain = self.opcode() == "mad" && self.instruction.modifiers.len() == 2;
        if plain && part != Part::High {
            let int = Int::of(ty);
            self.emit_cheap(to, [a, b, c], move |[a, b, c]| {
                int.extend(a).wrapping_mul(int.extend(b)).wrapping_add(c)
            });
        } else {
            let product = self.temporary();
            self.product(ty, part, product, [a, b]);
            self.sum(result, to, [product.into(), c], false);
        }
        Ok(())
    }

    fn product(&mut self, ty: Type, part: Part, to: Register, from: [Value; 2]) {
        let (int, high_shift) = match self.opcode().ends_with("24") {
            true => (Int::new(24, ty.is_signed()), 16),
            false => (Int::of(ty), ty.bits()),
        };
        let shift = if part == Part::High { high_shift } else { 0 };
        if shift == 64 {
            self.emit_costly(to, from, move |[a, b]| {
                (int.exact(a).wrapping_mul(int.exact(b)) >> 64) as u64
            });
        } else {
            self.emit_cheap(to, from, move |[a, b]| {
                int.extend(a).wrapping_mul(int.extend(b)) >> shift
            });
        }
    }

    pub fn integer_arithmetic(&mut self) -> Decoded {
        // Of these, only `neg` has a packed form.
        if let Some(int) = self.packed_integers() {
            return self.on_each_part(int, |[a]| a.wrapping_neg());
        }
        let ty = self.ty()?;
        let int = Int::of(ty);
        match self.opcode() {
            "neg" => self.cheap(ty, [ty], |[a]| a.wrapping_neg()),
            "abs" => self.cheap(ty, [ty], move |[a]| (int.extend(a) as i64).unsigned_abs()),
            "sad" => self.costly(ty, [ty; 3], move |[a, b, c]| {
                c.wrapping_add(int.key(a).abs_diff(int.key(b)))
            }),
            opcode => {
                let remainder = opcode == "rem";
                self.costly(ty, [ty; 2], move |[a, b]| {
                    let (a, b) = (int.extend(a), int.extend(b));
                    match (b, int.sign, remainder) {
                        // The ISA leaves division by zero to the machine.
                        (0, ..) => u64::MAX,
                        (_, 0, false) => a / b,
                        (_, 0, true) => a % b,
                        (_, _, false) => (a as i64).wrapping_div(b as i64) as u64,
                        (_, _, true) => (a as i64).wrapping_rem(b as i64) as u64,
                    }
                })
            }
        }
    }

    pub fn integer_extreme(&mut self) -> Decoded {
        let (greater, rectify) = (self.opcode() == "max", self.take("relu"));
        let extreme = move |int: Int, [a, b]: [u64; 2]| {
            let chosen = if greater {
                int.max(a, b)
            } else {
                int.min(a, b)
            };
            if rectify { int.max(chosen, 0) } else { chosen }
        };
        if let Some(int) = self.packed_integers() {
            return self.on_each_part(int, move |pair| extreme(int, pair));
        }
        let ty = self.ty()?;
        let int = Int::of(ty);
        self.cheap(ty, [ty; 2], move |pair| extreme(int, pair))
    }

    pub fn dot_product(&mut self) -> Decoded {
        let (terms, first_byte) = match self.opcode() {
            "dp4a" => (4, 0),
            _ => (2, self.require(&[("lo", 0), ("hi", 2)])?),
        };
        let left = Int::new(32 / terms, self.ty()?.is_signed());
        let right = Int::new(8, self.ty()?.is_signed());
        self.costly(Type::U32, [Type::U32; 3], move |[a, b, c]| {
            (0..terms).fold(c, |sum, term| {
                let a = left.extend(a >> (term * left.bits()));
                sum.wrapping_add(a.wrapping_mul(right.extend(b >> ((first_byte + term) * 8))))
            })
        })
    }
}
