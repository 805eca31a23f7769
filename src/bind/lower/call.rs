//! The body as a call, for when it cannot be spliced or the user wants it as written.

use crate::bind::code::{Code, address, emit, untyped};
use crate::bind::words::{Input, Piece, Words, register_pieces};
use crate::syntax::{Function, Linkage, Name, Operand, Space, Span, Variable};

pub(super) fn call(code: &mut Code, function: &Function, inputs: &[Input], result: Option<&Words>) {
    let mut arguments = Vec::new();
    for (param, input) in function.params.iter().zip(inputs) {
        let name = declare_like(code, param, "passed");
        give(
            code,
            &Variable {
                name: name.clone(),
                ..param.clone()
            },
            input,
        );
        arguments.push(Operand::Name(name));
    }

    let Some((returned, words)) = function.returns.first().zip(result) else {
        return emit!(code, "call", &function.name, Operand::List(arguments));
    };
    let name = declare_like(code, returned, "returned");
    let results = Operand::List(vec![(&name).into()]);
    emit!(
        code,
        "call",
        results,
        &function.name,
        Operand::List(arguments)
    );
    receive(
        code,
        &Variable {
            name,
            ..returned.clone()
        },
        words,
    );
}

/// Sets a parameter or a result.
pub(in crate::bind) fn give(code: &mut Code, formal: &Variable, input: &Input) {
    match formal.space {
        Space::Reg => register_pieces(formal, &formal.name, |piece| code.read(input, piece)),
        _ => chunks(code, formal, |code, piece| {
            code.read(input, piece);
            let bits = piece.ty.bits();
            emit!(
                code,
                "st.param.b{bits}",
                address(&formal.name, piece.offset),
                piece.operand
            );
        }),
    }
}

/// Reads a parameter or a result into registers.
pub(in crate::bind) fn receive(code: &mut Code, formal: &Variable, words: &Words) {
    match formal.space {
        Space::Reg => register_pieces(formal, &formal.name, |piece| code.write(words, piece)),
        _ => chunks(code, formal, |code, piece| {
            let bits = piece.ty.bits();
            emit!(
                code,
                "ld.param.b{bits}",
                piece.operand,
                address(&formal.name, piece.offset)
            );
            code.write(words, piece);
        }),
    }
}

fn declare_like(code: &mut Code, formal: &Variable, wish: &str) -> Name {
    let name = code.names.fresh(wish);
    code.declarations.push(Variable {
        name: name.clone(),
        attributes: Vec::new(),
        linkage: Linkage::Internal,
        span: Span::NONE,
        ..formal.clone()
    });
    name
}

/// Calls `each` for the widest aligned pieces of a `.param`, each with a scratch register to carry it.
fn chunks(code: &mut Code, param: &Variable, mut each: impl FnMut(&mut Code, &Piece<'_>)) {
    let bytes = 1 << (param.bytes() | param.alignment() | 8).trailing_zeros();
    let ty = if bytes == 1 {
        crate::syntax::Type::B8
    } else {
        untyped(8 * bytes)
    };
    let register = untyped(8 * bytes);
    let operand = &Operand::Name(code.scratch(register.bits()));
    for offset in (0..param.bytes() as i64).step_by(bytes as usize) {
        each(
            code,
            &Piece {
                offset,
                ty,
                operand,
                register: Some(register),
                guard: &None,
            },
        );
    }
}
