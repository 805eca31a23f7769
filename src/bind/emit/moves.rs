//! Moves that do what `ld.param` and `st.param` would, for a parameter that lives in a register.

use super::code::{Code, address, emit};
use crate::syntax::{Guard, Name, Operand, Statement, Type, Variable};

/// A register of 32 or 64 bits that holds a value's bytes from its low end. A smaller number is extended
/// by its sign, as the ABI passes it.
#[derive(Clone)]
pub(super) struct Holder {
    pub name: Name,
    pub bits: u32,
}

impl Holder {
    pub fn bits_for(bytes: usize) -> u32 {
        if bytes <= 4 { 32 } else { 64 }
    }
}

/// Where one of the body's parameters is.
#[derive(Clone)]
pub(super) enum Input {
    Register(Holder),
    /// A parameter of the kernel, for a struct that fits no register.
    Memory(Name),
}

/// One lane of a parameter access.
pub(super) struct Piece<'a> {
    pub offset: i64,
    pub ty: Type,
    /// A register, or for a store also an immediate.
    pub operand: &'a Operand,
    /// The register's type, which may be wider than `ty`. An immediate has none.
    pub register: Option<Type>,
    pub guard: &'a Option<Guard>,
}

/// Calls `each` for the lanes of a `.reg` parameter.
pub(super) fn register_pieces(variable: &Variable, name: &Name, mut each: impl FnMut(&Piece<'_>)) {
    for (lane, component) in ["x", "y", "z", "w"]
        .into_iter()
        .take(variable.lanes.into())
        .enumerate()
    {
        let operand = &match variable.lanes {
            1 => Operand::Name(name.clone()),
            _ => Operand::Component(name.clone(), component.into()),
        };
        let (ty, offset) = (variable.ty, lane as i64 * i64::from(variable.ty.bytes()));
        each(&Piece {
            offset,
            ty,
            operand,
            register: Some(ty),
            guard: &None,
        });
    }
}

impl Code {
    /// As `ld.param.ty operand, [input+offset]`.
    pub fn read(&mut self, input: &Input, piece: &Piece<'_>) {
        let Some(register) = piece.register else {
            return;
        };
        let (bits, register_bits) = (piece.ty.bits(), register.bits());
        let sign = if piece.ty.is_signed() { 's' } else { 'u' };
        match input {
            Input::Memory(name) => {
                let class = if bits == register_bits || register.is_float() {
                    'b'
                } else {
                    sign
                };
                emit!(
                    self,
                    "ld.param.{class}{bits}",
                    piece.operand,
                    address(name, piece.offset)
                );
            }
            Input::Register(Holder { name, bits: held }) => {
                let mut source = name.clone();
                if piece.offset > 0 {
                    source = self.scratch(*held);
                    emit!(self, "shr.b{held}", &source, name, 8 * piece.offset);
                }
                // `cvt` truncates a source that is wider than its type, but takes no float register.
                let from = if bits == register_bits { *held } else { bits };
                if from == register_bits {
                    emit!(self, "mov.b{bits}", piece.operand, &source);
                } else if register.is_float() {
                    let converted = self.scratch(register_bits);
                    emit!(
                        self,
                        "cvt.{sign}{register_bits}.{sign}{from}",
                        &converted,
                        &source
                    );
                    emit!(self, "mov.b{register_bits}", piece.operand, &converted);
                } else {
                    emit!(
                        self,
                        "cvt.{sign}{register_bits}.{sign}{from}",
                        piece.operand,
                        &source
                    );
                }
            }
        }
        self.guard_last(piece.guard);
    }

    /// As `st.param.ty [result+offset], operand`, for a result of `result_bytes`.
    pub fn write(&mut self, result: &Holder, result_bytes: u64, piece: &Piece<'_>) {
        let Holder { name, bits: held } = result;
        let mut value = piece.operand.clone();
        let mut bits = piece.register.unwrap_or(piece.ty).bits();
        if piece
            .register
            .is_none_or(|register| register.is_float() && bits != *held)
        {
            // A float literal takes its meaning from the type.
            bits = bits.max(16);
            let class = if piece.register.is_none() && matches!(piece.ty, Type::F32 | Type::F64) {
                'f'
            } else {
                'b'
            };
            let scratch = self.scratch(bits);
            emit!(self, "mov.{class}{bits}", &scratch, value);
            value = (&scratch).into();
        }
        if bits != *held {
            let scratch = self.scratch(*held);
            emit!(self, "cvt.u{held}.u{bits}", &scratch, value);
            value = (&scratch).into();
        }
        match u64::from(piece.ty.bytes()) >= result_bytes && piece.offset == 0 {
            true => emit!(self, "mov.b{held}", name, value),
            false => emit!(
                self,
                "bfi.b{held}",
                name,
                value,
                name,
                8 * piece.offset,
                i64::from(piece.ty.bits())
            ),
        }
        self.guard_last(piece.guard);
    }

    /// Only the last instruction of a move has an effect outside the scratch registers.
    fn guard_last(&mut self, guard: &Option<Guard>) {
        if let Some(Statement::Instruction(last)) = self.statements.last_mut() {
            last.guard.clone_from(guard);
        }
    }
}
