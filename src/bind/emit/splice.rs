//! The body as a copy in a scope of its own.

use super::code::{Code, address};
use super::moves::{Holder, Input, Piece, register_pieces};
use crate::bind::prove::Step;
use crate::bind::rename::hoist;
use crate::syntax::{
    self, Function, Instruction, Name, Operand, Space, Span, Statement, Type, Variable,
};

pub(super) struct Splicer<'a> {
    /// Without its `.local` variables: the copies run one after another, so one of each serves them all.
    function: Function,
    steps: &'a [Step],
    /// The label at the end of a copy, if a `ret` needs one.
    end: Option<Name>,
}

/// One copy under way.
struct Copy<'a, 'b> {
    steps: std::slice::Iter<'a, Step>,
    end: &'a Option<Name>,
    inputs: &'b [Input],
    result: Option<(&'b Holder, u64)>,
    access: &'b dyn Fn(usize) -> Instruction,
}

impl<'a> Splicer<'a> {
    pub fn new(code: &mut Code, function: &Function, steps: &'a [Step]) -> Self {
        let mut function = function.clone();
        let locals = hoist(&mut function, &[Space::Local], &mut code.names);
        code.declarations.extend(locals);

        // A final `ret` only falls off the end.
        let body = function.body.get_or_insert_default();
        let last = body.iter().rposition(|statement| {
            matches!(statement, Statement::Instruction(_) | Statement::Scope(_))
        });
        if let Some(last) = last
            && matches!(&body[last], Statement::Instruction(ret) if ret.opcode == "ret")
        {
            body.remove(last);
        }
        let returns = syntax::instructions(body).any(|instruction| instruction.opcode == "ret");
        Self {
            function,
            steps,
            end: returns.then(|| code.names.fresh("RETURN")),
        }
    }

    /// `access` gives this copy's form of the access with an index.
    pub fn copy(
        &self,
        code: &mut Code,
        inputs: &[Input],
        result: Option<(&Holder, u64)>,
        access: &dyn Fn(usize) -> Instruction,
    ) {
        let Function {
            params,
            returns,
            body,
            ..
        } = &self.function;
        let in_register = |variable: &&Variable| variable.space == Space::Reg;
        code.scope(|code| {
            // The body may overwrite a register parameter, so it gets one of its own.
            for variable in params.iter().chain(returns).filter(in_register) {
                code.statements.push(Statement::Variable(variable.clone()));
            }
            for (param, input) in params
                .iter()
                .zip(inputs)
                .filter(|(param, _)| in_register(param))
            {
                register_pieces(param, &param.name, |piece| code.read(input, piece));
            }
            let mut copy = Copy {
                steps: self.steps.iter(),
                end: &self.end,
                inputs,
                result,
                access,
            };
            copy.statements(code, body.as_deref().unwrap_or_default());
            code.statements.extend(
                self.end
                    .clone()
                    .map(|end| Statement::Label(end, Span::NONE)),
            );
            if let Some((returned, (holder, bytes))) = returns.iter().find(in_register).zip(result)
            {
                register_pieces(returned, &returned.name, |piece| {
                    code.write(holder, bytes, piece)
                });
            }
        });
    }
}

impl Copy<'_, '_> {
    fn statements(&mut self, code: &mut Code, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Scope(inner) => code.scope(|code| self.statements(code, inner)),
                Statement::Instruction(instruction) => {
                    code.span = instruction.span;
                    self.instruction(code, instruction);
                    code.span = Span::NONE;
                }
                _ => code.statements.push(statement.clone()),
            }
        }
    }

    fn instruction(&mut self, code: &mut Code, instruction: &Instruction) {
        let kept = match (self.steps.next(), self.end, self.result) {
            (Some(Step::Return), Some(end), _) => Instruction {
                opcode: "bra".into(),
                operands: vec![end.into()],
                ..instruction.clone()
            },
            (Some(Step::Access(index)), ..) => (self.access)(*index),
            (Some(Step::ReadParameter(index, registers)), ..) => {
                match (&self.inputs[*index], &instruction.operands[..]) {
                    (Input::Memory(name), [data, Operand::Address(_, offset)]) => {
                        // `.param::func` would be wrong for a parameter of the kernel.
                        let plain = |modifier: &Name| {
                            if modifier.starts_with("param") {
                                "param".into()
                            } else {
                                modifier.clone()
                            }
                        };
                        let modifiers = instruction.modifiers.iter().map(plain).collect();
                        Instruction {
                            modifiers,
                            operands: vec![data.clone(), address(name, *offset)],
                            ..instruction.clone()
                        }
                    }
                    (input, _) => {
                        return pieces(instruction, registers, |piece| code.read(input, piece));
                    }
                }
            }
            (Some(Step::WriteResult(registers)), _, Some((holder, bytes))) => {
                return pieces(instruction, registers, |piece| {
                    code.write(holder, bytes, piece)
                });
            }
            _ => instruction.clone(),
        };
        code.statements.push(Statement::Instruction(kept));
    }
}

/// Calls `each` for the lanes of an `ld.param` or `st.param`.
fn pieces(instruction: &Instruction, registers: &[Option<Type>], mut each: impl FnMut(&Piece<'_>)) {
    let ([data, Operand::Address(_, start)] | [Operand::Address(_, start), data]) =
        &instruction.operands[..]
    else {
        return;
    };
    let ty = instruction.types().next().unwrap_or(Type::B32);
    for (lane, (operand, &register)) in data.lanes().iter().zip(registers).enumerate() {
        let offset = start + lane as i64 * i64::from(ty.bytes());
        each(&Piece {
            offset,
            ty,
            operand,
            register,
            guard: &instruction.guard,
        });
    }
}
