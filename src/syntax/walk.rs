//! Visits to the statements of a body, and to the identifiers that a piece of the tree uses.

use super::{Instruction, Name, Operand, Statement, Token};

/// Every statement in text order, those of inner scopes too. A scope comes before its contents.
pub(crate) fn statements(body: &[Statement]) -> impl Iterator<Item = &Statement> {
    let mut open = vec![body.iter()];
    std::iter::from_fn(move || {
        loop {
            let Some(statement) = open.last_mut()?.next() else {
                open.pop();
                continue;
            };
            if let Statement::Scope(inner) = statement {
                open.push(inner.iter());
            }
            return Some(statement);
        }
    })
}

/// Every instruction in text order.
pub(crate) fn instructions(body: &[Statement]) -> impl Iterator<Item = &Instruction> {
    statements(body).filter_map(|statement| match statement {
        Statement::Instruction(instruction) => Some(instruction),
        _ => None,
    })
}

/// Defines one visit over shared references and its twin over mutable ones.
macro_rules! name_visits {
    ($visit:ident $(, $mutable:tt)?) => {
        impl Operand {
            pub fn $visit(&$($mutable)? self, f: &mut impl FnMut(&$($mutable)? Name)) {
                match self {
                    Self::Name(name) | Self::Component(name, _) | Self::Not(name)
                    | Self::Generic(name) | Self::Address(Some(name), _) => f(name),
                    Self::Int(_) | Self::F32(_) | Self::F64(_) | Self::Address(None, _) => {}
                    Self::Offset(inner, _) | Self::Negated(inner) | Self::Masked(_, inner) => inner.$visit(f),
                    Self::Element(array, index) => {
                        f(array);
                        index.$visit(f);
                    }
                    Self::Vector(items) | Self::List(items) => {
                        for item in items {
                            item.$visit(f);
                        }
                    }
                    Self::Pair(pair) => {
                        pair.0.$visit(f);
                        pair.1.$visit(f);
                    }
                    Self::Tokens(tokens) => {
                        for token in tokens {
                            token.$visit(f);
                        }
                    }
                }
            }
        }

        impl Token {
            pub fn $visit(&$($mutable)? self, f: &mut impl FnMut(&$($mutable)? Name)) {
                if let Self::Name(name) = self {
                    f(name);
                }
            }
        }

        impl Instruction {
            pub fn $visit(&$($mutable)? self, f: &mut impl FnMut(&$($mutable)? Name)) {
                if let Some(guard) = &$($mutable)? self.guard {
                    f(&$($mutable)? guard.predicate);
                }
                for operand in &$($mutable)? self.operands {
                    operand.$visit(f);
                }
            }
        }

        impl Statement {
            /// The names that this statement uses, but not those it declares, nor an inner scope's.
            pub fn $visit(&$($mutable)? self, f: &mut impl FnMut(&$($mutable)? Name)) {
                match self {
                    Self::Instruction(instruction) => instruction.$visit(f),
                    Self::Variable(variable) => {
                        if let Some(initializer) = &$($mutable)? variable.initializer {
                            initializer.$visit(f);
                        }
                    }
                    Self::Directive(directive) => {
                        for token in &$($mutable)? directive.tokens {
                            token.$visit(f);
                        }
                    }
                    Self::Printed(printed) => {
                        for name in &$($mutable)? printed.names {
                            f(name);
                        }
                    }
                    Self::Label(..) | Self::Scope(_) | Self::Loc(_) | Self::Comment(_) => {}
                }
            }
        }
    };
}

name_visits!(visit_names);
name_visits!(visit_names_mut, mut);
