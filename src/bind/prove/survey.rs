//! One walk over the body that decides each instruction's part in a splice.

use rustc_hash::FxHashSet;

use super::flow::Flow;
use super::graph::NodeId;
use super::opcode::{Effect, effect};
use super::value::{Buffers, Value};
use super::{Access, Proofs, Register, Step, Symbol};
use crate::bind::Obstacle;
use crate::bind::link::{Linked, Origin};
use crate::plan::Reach;
use crate::syntax::{Instruction, Operand, Scopes, Space, Span, Statement, Type, Variable};

struct Survey<'a> {
    linked: &'a Linked,
    scopes: Scopes<Symbol>,
    declarations: usize,
    flow: Flow,
    /// The value of each parameter.
    parameters: Vec<NodeId>,
    certainty: Certainty,
    steps: Vec<Step>,
    sites: Vec<Site<'a>>,
    unspliceable: Option<Obstacle>,
}

/// An access whose address is not solved yet.
struct Site<'a> {
    instruction: &'a Instruction,
    operand: usize,
    address: NodeId,
    is_certain: bool,
}

/// Whether every run of the body that ends passes the current instruction.
#[derive(Default)]
struct Certainty {
    /// The labels behind.
    passed: FxHashSet<usize>,
    /// The labels ahead that a branch behind jumps to.
    awaited: FxHashSet<usize>,
    /// Something behind may have left the body.
    lost: bool,
}

pub(super) fn survey(linked: &Linked) -> Proofs {
    let mut survey = Survey {
        linked,
        scopes: Scopes::new(),
        declarations: 0,
        flow: Flow::new(linked.signature.last_position()),
        parameters: Vec::new(),
        certainty: Certainty::default(),
        steps: Vec::new(),
        sites: Vec::new(),
        unspliceable: None,
    };
    survey.declare_parameters();
    survey.scope(linked.function.statements());

    let graph = survey.flow.solve();
    let (mut accesses, mut reaches) = (Vec::new(), Vec::new());
    for Site {
        instruction,
        operand,
        address,
        is_certain,
    } in survey.sites
    {
        let address = graph.fact(address).clone();
        reaches.extend(reach(instruction, &address.value).filter(|_| is_certain));
        let writes = effect(instruction) != Effect::Load;
        accesses.push(Access {
            instruction: instruction.clone(),
            operand,
            address,
            writes,
        });
    }
    Proofs {
        steps: survey.steps,
        unspliceable: survey.unspliceable,
        accesses,
        reaches,
        impurity: None,
    }
}

fn reach(instruction: &Instruction, address: &Value) -> Option<Reach> {
    let Value::Linear(linear) = address else {
        return None;
    };
    // A lane that goes to the sink is not accessed.
    let mut has_sink = false;
    instruction.visit_names(&mut |name| has_sink |= name == "_");
    let bytes =
        instruction.types().last().filter(|_| !has_sink)?.bytes() * u32::from(instruction.lanes());
    Some(Reach {
        parameter: linear.buffer?.iter().next()?,
        scale: linear.scale,
        offset: linear.offset,
        bytes,
        exact: linear.exact.clone(),
        wrap_bits: linear.wrap_bits,
        span: instruction.span,
    })
}

impl<'a> Survey<'a> {
    fn declare_parameters(&mut self) {
        let Linked {
            function,
            origins,
            signature,
            ..
        } = self.linked;
        let last_position = signature.last_position();
        for (index, (param, origin)) in function.params.iter().zip(origins).enumerate() {
            let value = match *origin {
                Origin::Position => Value::linear(None, 1, 0, last_position),
                Origin::Argument(index) if signature.parameters[index].is_buffer() => {
                    Buffers::only(index).map_or(Value::Unknown, |buffer| {
                        Value::linear(Some(buffer), 0, 0, last_position)
                    })
                }
                Origin::Argument(_) | Origin::Element(_) => Value::Plain,
            };
            let node = self.flow.given(value, param.span);
            self.parameters.push(node);
            if let Symbol::Register(register) = self.declare(param, Symbol::Formal(index)) {
                self.flow.write((register.id, None), node);
            }
        }
        for result in &function.returns {
            self.declare(result, Symbol::Result);
        }
    }

    /// Declares a register as one, and anything else as `otherwise`.
    fn declare(&mut self, variable: &Variable, otherwise: Symbol) -> Symbol {
        self.declarations += 1;
        let symbol = match variable.space {
            Space::Reg => Symbol::Register(Register {
                id: self.declarations,
                ty: variable.ty,
                lanes: variable.lanes,
            }),
            _ => otherwise,
        };
        self.scopes.declare(&variable.name, variable.count, symbol);
        symbol
    }

    fn refuse(&mut self, reason: &str, span: Span) {
        self.unspliceable
            .get_or_insert_with(|| Obstacle::new(reason, span));
    }

    fn label(&self, name: &str) -> Option<usize> {
        match self.scopes.find(name)? {
            (&Symbol::Label(label), _) => Some(label),
            _ => None,
        }
    }

    fn scope(&mut self, body: &'a [Statement]) {
        self.scopes.open();
        for statement in body {
            if let Statement::Label(name, _) = statement {
                self.declarations += 1;
                self.scopes
                    .declare(name, None, Symbol::Label(self.declarations));
            }
        }
        for statement in body {
            match statement {
                Statement::Label(name, _) => {
                    self.flow.label();
                    if let Some(label) = self.label(name) {
                        self.certainty.passed.insert(label);
                        self.certainty.awaited.remove(&label);
                    }
                }
                Statement::Instruction(instruction) => self.instruction(instruction),
                Statement::Variable(variable) => _ = self.declare(variable, Symbol::Variable),
                Statement::Scope(inner) => self.scope(inner),
                Statement::Directive(directive) => {
                    let known = ["pragma", "branchtargets", "calltargets", "callprototype"];
                    if !known.contains(&directive.name.as_str()) {
                        self.refuse(
                            "this directive may not mean the same inside a kernel",
                            directive.span,
                        );
                    }
                }
                Statement::Loc(_) | Statement::Comment(_) => {}
            }
        }
        self.scopes.close();
    }

    fn instruction(&mut self, instruction: &'a Instruction) {
        let effect = effect(instruction);
        let step = match effect {
            Effect::Return => Step::Return,
            Effect::Load | Effect::Store | Effect::Atomic => self.access(instruction, effect),
            _ => Step::Keep,
        };
        let mut parameter = None;
        match step {
            Step::ReadParameter(index, _) => parameter = Some(self.parameters[index]),
            Step::WriteResult(_) => {}
            _ => self.check_spliceable(instruction),
        }
        self.flow.step(instruction, effect, parameter, &self.scopes);
        self.steps.push(step);

        let target = instruction
            .operands
            .first()
            .and_then(Operand::name)
            .and_then(|name| self.label(name));
        match (effect, target) {
            (Effect::Branch, Some(label)) if self.certainty.passed.contains(&label) => {}
            (Effect::Branch, Some(label)) => _ = self.certainty.awaited.insert(label),
            (
                Effect::Branch
                | Effect::Call
                | Effect::Return
                | Effect::Exit
                | Effect::Trap
                | Effect::Unknown,
                _,
            ) => self.certainty.lost = true,
            _ => {}
        }
    }

    /// For an instruction that a splice would keep.
    fn check_spliceable(&mut self, instruction: &Instruction) {
        let mut names_parameter = false;
        instruction.visit_names(&mut |name| {
            names_parameter |= matches!(
                self.scopes.find(name),
                Some((Symbol::Formal(_) | Symbol::Result, _))
            );
        });
        if names_parameter {
            self.refuse("this uses a parameter other than by a plain load or store, so it needs a place in memory", instruction.span);
        } else if instruction.opcode == "alloca" {
            self.refuse("only a return frees what `alloca` takes", instruction.span);
        }
    }

    fn access(&mut self, instruction: &'a Instruction, effect: Effect) -> Step {
        let operand = usize::from(effect != Effect::Store);
        let Some(address) = instruction.operands.get(operand) else {
            return Step::Keep;
        };
        match instruction.space() {
            Some(Space::Param) => self
                .parameter_access(instruction, effect)
                .unwrap_or(Step::Keep),
            None | Some(Space::Global) => {
                let is_certain = instruction.guard.is_none()
                    && !self.certainty.lost
                    && self.certainty.awaited.is_empty();
                let address = self.flow.address(instruction, address, &self.scopes);
                self.sites.push(Site {
                    instruction,
                    operand,
                    address,
                    is_certain,
                });
                Step::Access(self.sites.len() - 1)
            }
            Some(_) => Step::Keep,
        }
    }

    /// A load from one of the body's parameters or a store to its result, if moves can stand for it.
    fn parameter_access(&self, instruction: &Instruction, effect: Effect) -> Option<Step> {
        let (data, base, offset) = match (effect, &instruction.operands[..]) {
            (Effect::Load, [data, Operand::Address(Some(base), offset)])
            | (Effect::Store, [Operand::Address(Some(base), offset), data]) => {
                (data, base, *offset)
            }
            _ => return None,
        };
        let function = &self.linked.function;
        let (variable, index) = match (effect, self.scopes.find(base)?.0) {
            (Effect::Load, &Symbol::Formal(index)) => (&function.params[index], Some(index)),
            (Effect::Store, Symbol::Result) => (function.returns.first()?, None),
            _ => return None,
        };
        let ty = instruction
            .types()
            .next()
            .filter(|ty| (1..=8).contains(&ty.bytes()))?;
        let end =
            u64::try_from(offset).ok()? + u64::from(ty.bytes()) * u64::from(instruction.lanes());
        if end > variable.bytes() || data.lanes().len() != usize::from(instruction.lanes()) {
            return None;
        }
        let registers = data
            .lanes()
            .iter()
            .map(|lane| self.lane_type(lane, ty, effect))
            .collect::<Option<_>>()?;
        Some(match index {
            Some(index) => Step::ReadParameter(index, registers),
            None => Step::WriteResult(registers),
        })
    }

    /// The type of the register in one lane of a parameter access; `Some(None)` if it rightly has none.
    fn lane_type(&self, lane: &Operand, ty: Type, effect: Effect) -> Option<Option<Type>> {
        let (name, is_component) = match (lane, effect) {
            (Operand::Name(name), Effect::Load) if name == "_" => return Some(None),
            (Operand::Int(_) | Operand::F32(_) | Operand::F64(_), Effect::Store) => {
                return Some(None);
            }
            (Operand::Name(name), _) => (name, false),
            (Operand::Component(name, _), _) => (name, true),
            _ => return None,
        };
        match self.scopes.find(name)?.0 {
            Symbol::Register(register)
                if is_component == (register.lanes > 1)
                    && (ty.bytes()..=8).contains(&register.ty.bytes()) =>
            {
                Some(Some(register.ty))
            }
            _ => None,
        }
    }
}
