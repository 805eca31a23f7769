//! From instructions to the graph of values.
//!
//! Between labels, a register holds what was last put in it. After a label it may hold anything that
//! it held at any label or branch. That needs no control-flow graph, so no unusual branch can mislead
//! it, and compilers set most registers only once anyway.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::graph::{Graph, NodeId, Op};
use super::opcode::Effect;
use super::value::Value;
use super::{Register, Symbol};
use crate::syntax::{Instruction, Operand, Scopes, Span, Type};

struct History {
    /// All that the register can hold after a label.
    at_labels: NodeId,
    /// Its latest value, and the counts of labels and of edges when it was set.
    latest: Option<(NodeId, usize, usize)>,
}

pub(super) struct Flow {
    graph: Graph,
    registers: FxHashMap<(usize, Option<u32>), History>,
    /// Everything that the body stores or passes on. If no address is among it, none can come back.
    memory: NodeId,
    labels: usize,
    /// Labels and branches so far: the points where a value can leave straight-line code.
    edges: usize,
    last_position: u64,
}

impl Flow {
    pub fn new(last_position: u64) -> Self {
        let mut graph = Graph::default();
        let memory = graph.node(Op::Mix, &[], Span::NONE);
        Self {
            graph,
            registers: FxHashMap::default(),
            memory,
            labels: 0,
            edges: 0,
            last_position,
        }
    }

    pub fn label(&mut self) {
        self.labels += 1;
        self.edges += 1;
    }

    pub fn solve(mut self) -> Graph {
        let mut live: Vec<_> = self
            .registers
            .values()
            .filter_map(|history| match history.latest {
                Some((node, _, edges)) if edges != self.edges => Some((node, history.at_labels)),
                _ => None,
            })
            .collect();
        live.sort_unstable();
        live.into_iter()
            .for_each(|(node, at_labels)| self.graph.feed(node, at_labels));
        self.graph.solve();
        self.graph
    }

    pub fn given(&mut self, value: Value, span: Span) -> NodeId {
        self.graph.given(value, span)
    }

    /// Follows one instruction. `parameter` is what it reads, if it is an `ld.param` of one of the body's.
    pub fn step(
        &mut self,
        instruction: &Instruction,
        effect: Effect,
        parameter: Option<NodeId>,
        scopes: &Scopes<Symbol>,
    ) {
        let mut at = Step {
            flow: self,
            instruction,
            scopes,
        };
        let (first, rest) = match instruction.operands.split_first() {
            Some((first, rest)) => (Some(first), rest),
            None => (None, &[][..]),
        };
        let result = match effect {
            Effect::Compute => at.compute().unwrap_or_else(|| at.mix(rest, None)),
            Effect::Exchange => at.mix(rest, None),
            Effect::Load => match parameter {
                Some(parameter) => at.load_parameter(parameter),
                None => at.mix(&[], Some(at.flow.memory)),
            },
            Effect::Store => return at.leak(rest),
            Effect::Atomic => {
                at.leak(rest.get(1..).unwrap_or_default());
                at.mix(&[], Some(at.flow.memory))
            }
            Effect::Call => {
                let has_results = matches!(first, Some(Operand::List(_)));
                at.leak(if has_results {
                    rest
                } else {
                    &instruction.operands
                });
                if !has_results {
                    return;
                }
                at.mix(&[], Some(at.flow.memory))
            }
            Effect::Unknown => {
                at.leak(&instruction.operands);
                let anything = at.mix(&[], Some(at.flow.memory));
                instruction
                    .operands
                    .iter()
                    .for_each(|operand| at.set(operand, anything, false));
                self.edges += 1;
                return;
            }
            Effect::Branch => return self.edges += 1,
            Effect::Order | Effect::Return | Effect::Exit | Effect::Trap => return,
        };
        if let Some(first) = first {
            at.set(
                first,
                result,
                instruction.guard.is_none() && first.name().is_some(),
            );
        }
    }

    /// The address in `[base+offset]`.
    pub fn address(
        &mut self,
        instruction: &Instruction,
        address: &Operand,
        scopes: &Scopes<Symbol>,
    ) -> NodeId {
        let mut at = Step {
            flow: self,
            instruction,
            scopes,
        };
        match address {
            Operand::Address(Some(base), offset) => {
                let inputs = [at.read(&Operand::Name(base.clone())), at.constant(*offset)];
                at.node(Op::Add(64), &inputs)
            }
            _ => at.flow.given(Value::Unknown, instruction.span),
        }
    }

    fn history(&mut self, key: (usize, Option<u32>)) -> &mut History {
        self.registers.entry(key).or_insert_with(|| History {
            at_labels: self.graph.node(Op::Join, &[], Span::NONE),
            latest: None,
        })
    }

    fn read(&mut self, key: (usize, Option<u32>)) -> NodeId {
        let labels = self.labels;
        match *self.history(key) {
            History {
                latest: Some((node, then, _)),
                ..
            } if then == labels => node,
            History { at_labels, .. } => at_labels,
        }
    }

    pub fn write(&mut self, key: (usize, Option<u32>), node: NodeId) {
        let now = (node, self.labels, self.edges);
        let history = self.history(key);
        let at_labels = history.at_labels;
        if let Some((replaced, _, edges)) = history.latest.replace(now)
            && edges != self.edges
        {
            self.graph.feed(replaced, at_labels);
        }
    }
}

/// The flow at one instruction.
struct Step<'a> {
    flow: &'a mut Flow,
    instruction: &'a Instruction,
    scopes: &'a Scopes<Symbol>,
}

impl Step<'_> {
    fn node(&mut self, op: Op, inputs: &[NodeId]) -> NodeId {
        self.flow.graph.node(op, inputs, self.instruction.span)
    }

    fn constant(&mut self, value: i64) -> NodeId {
        let value = Value::linear(None, 0, value, self.flow.last_position);
        self.flow.given(value, self.instruction.span)
    }

    /// Predicates are left out: they can choose among addresses but not carry one.
    fn register(&self, name: &str) -> Option<(Register, Option<u32>)> {
        match self.scopes.find(name)? {
            (&Symbol::Register(register), number) if register.ty != Type::Pred => {
                Some((register, number))
            }
            _ => None,
        }
    }

    fn read(&mut self, operand: &Operand) -> NodeId {
        match operand {
            Operand::Int(value) => self.constant(*value),
            Operand::Name(name) => match self.register(name) {
                Some((register, number)) if register.lanes == 1 => {
                    self.flow.read((register.id, number))
                }
                _ => self.mix(std::slice::from_ref(operand), None),
            },
            _ => self.mix(std::slice::from_ref(operand), None),
        }
    }

    /// Any function of `extra` and of the registers in some operands.
    fn mix(&mut self, operands: &[Operand], extra: Option<NodeId>) -> NodeId {
        let mut inputs: SmallVec<[NodeId; 4]> = extra.into_iter().collect();
        for operand in operands {
            operand.visit_names(&mut |name| match self.scopes.find(name) {
                // Through its address, a parameter can be read as memory.
                Some((Symbol::Formal(_), _)) => {
                    inputs.push(self.flow.given(Value::Unknown, self.instruction.span))
                }
                _ => inputs.extend(
                    self.register(name)
                        .map(|(register, number)| self.flow.read((register.id, number))),
                ),
            });
        }
        self.node(Op::Mix, &inputs)
    }

    fn leak(&mut self, operands: &[Operand]) {
        let leaked = self.mix(operands, None);
        self.flow.graph.feed(leaked, self.flow.memory);
    }

    /// Sets the registers in an operand. Unless `surely`, each may keep all or part of what it held.
    fn set(&mut self, operand: &Operand, node: NodeId, surely: bool) {
        operand.visit_names(&mut |name| {
            if let Some((register, number)) = self.register(name) {
                let key = (register.id, number);
                let node = match surely {
                    true => node,
                    false => {
                        let op = if matches!(operand, Operand::Component(..)) {
                            Op::Mix
                        } else {
                            Op::Join
                        };
                        let held = self.flow.read(key);
                        self.node(op, &[held, node])
                    }
                };
                self.flow.write(key, node);
            }
        });
    }

    /// The width of the instruction's first operand, if that is one scalar register.
    fn destination_bits(&self) -> Option<u32> {
        let (register, _) = self.register(self.instruction.operands.first()?.name()?)?;
        Some(register.ty.bits()).filter(|&bits| register.lanes == 1 && bits <= 64)
    }

    /// `ld` and `cvt` extend their result to a register that is wider than their type.
    fn fill_destination(&mut self, node: NodeId, ty: Type) -> Option<NodeId> {
        let op = match self.destination_bits()? > ty.bits() {
            true => Op::Extend {
                bits: ty.bits(),
                signed: ty.is_signed(),
            },
            false => Op::Narrow(ty.bits()),
        };
        Some(self.node(op, &[node]))
    }

    fn load_parameter(&mut self, parameter: NodeId) -> NodeId {
        let from_start = matches!(
            self.instruction.operands.get(1),
            Some(Operand::Address(_, 0))
        );
        let ty = self
            .instruction
            .types()
            .next()
            .filter(|&ty| from_start && is_integer(ty));
        ty.and_then(|ty| self.fill_destination(parameter, ty))
            .unwrap_or_else(|| self.node(Op::Mix, &[parameter]))
    }

    /// The integer instructions that addresses are made of. Any modifier not matched here, such as
    /// `.sat`, leaves the instruction to `mix`.
    fn compute(&mut self) -> Option<NodeId> {
        let Instruction {
            opcode,
            modifiers,
            operands,
            ..
        } = self.instruction;
        let (last, modifiers) = modifiers.split_last()?;
        let ty = Type::from_name(last).filter(|&ty| is_integer(ty))?;
        let modifiers: SmallVec<[&str; 2]> =
            modifiers.iter().map(|modifier| modifier.as_str()).collect();
        self.destination_bits()?;
        let inputs: SmallVec<[NodeId; 3]> = operands[1..]
            .iter()
            .map(|operand| self.read(operand))
            .collect();
        let bits = ty.bits();
        let extend = Op::Extend {
            bits,
            signed: ty.is_signed(),
        };

        Some(match (opcode.as_str(), &modifiers[..], &inputs[..]) {
            // Global memory is where a generic address points when it is in no window.
            ("mov", [], &[a]) | ("cvta", ["global"] | ["to", "global"], &[a]) => {
                self.node(Op::Narrow(bits), &[a])
            }
            ("selp", [], &[a, b, _]) => self.node(Op::Join, &[a, b]),
            ("add", [], &[a, b]) => self.node(Op::Add(bits), &[a, b]),
            ("sub", [], &[a, b]) => self.node(Op::Sub(bits), &[a, b]),
            ("shl", [], &[a, b]) => self.node(Op::Shl(bits), &[a, b]),
            ("and", [], &[a, b]) => self.node(Op::And(bits), &[a, b]),
            ("or", [], &[a, b]) => self.node(Op::Or(bits), &[a, b]),
            ("neg" | "not", [], &[a]) => {
                let from = self.constant(if opcode == "not" { -1 } else { 0 });
                self.node(Op::Sub(bits), &[from, a])
            }
            ("mul", [part], &[a, b]) | ("mad", [part], &[a, b, _]) => {
                let (factors, bits) = match *part {
                    "lo" => ([a, b], bits),
                    "wide" if bits < 64 => {
                        ([a, b].map(|factor| self.node(extend, &[factor])), 2 * bits)
                    }
                    _ => return None,
                };
                let product = self.node(Op::Mul(bits), &factors);
                inputs.get(2).map_or(product, |&addend| {
                    self.node(Op::Add(bits), &[product, addend])
                })
            }
            ("cvt", [to], &[a]) => {
                let to = Type::from_name(to).filter(|&to| is_integer(to))?;
                let widened = if to.bits() > bits {
                    self.node(extend, &[a])
                } else {
                    a
                };
                self.fill_destination(widened, to)?
            }
            _ => return None,
        })
    }
}

fn is_integer(ty: Type) -> bool {
    (ty.is_signed() || ty.is_unsigned() || ty.is_untyped()) && ty.bits() <= 64
}
