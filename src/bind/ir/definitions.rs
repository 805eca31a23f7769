//! Which definition each use of a register sees.
//!
//! A use sees one statement where that is provable in linear time: the latest definition in the order
//! of the blocks, if it is in the same block, or if it dominates the use and no loop can bring another
//! definition between them. Any other use sees the merge of all of the register's definitions.
//! Compilers set most registers once, so little is lost.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::effect::Effect;
use super::flat::Flat;
use super::flowgraph::Flowgraph;
use crate::syntax::{Instruction, Name, Operand, Scopes, Space, Variable};

/// A source of values. The first are the statements, by their indices, and the rest are merges.
pub(in crate::bind) type Node = usize;

/// A register that a statement reads.
pub(in crate::bind) struct Use {
    pub name: Name,
    pub node: Node,
    /// The register's width. A predicate or a vector has 0.
    pub bits: u32,
}

/// All that a register can hold at the start of a block.
pub(in crate::bind) struct Merge {
    /// The last definition in each block that has one. A register of the interface may have none.
    pub definitions: SmallVec<[Node; 1]>,
    pub name: Name,
    bits: u32,
    /// While the uses are resolved: the latest definition, and its block.
    latest: Option<(Node, usize)>,
    may_repeat: bool,
}

pub(in crate::bind) struct Definitions {
    uses: Vec<Use>,
    /// For each statement, its part of `uses`.
    ranges: Vec<Range<u32>>,
    /// For each statement that surely sets one whole register and no other, that register's width.
    widths: Vec<Option<u8>>,
    pub merges: Vec<Merge>,
}

struct Registers<'a> {
    declared: Scopes<(usize, &'a Variable)>,
    numbers: FxHashMap<(usize, Option<u32>), usize>,
    merges: Vec<Merge>,
}

impl Registers<'_> {
    fn find(&mut self, name: &Name) -> Option<usize> {
        let (&(declaration, variable), number) = self.declared.find(name)?;
        Some(
            *self
                .numbers
                .entry((declaration, number))
                .or_insert_with(|| {
                    self.merges.push(Merge {
                        definitions: SmallVec::new(),
                        name: name.clone(),
                        bits: variable.ty.bits() * u32::from(variable.lanes == 1),
                        latest: None,
                        may_repeat: false,
                    });
                    self.merges.len() - 1
                }),
        )
    }

    fn each_in(&mut self, operands: &[Operand], mut each: impl FnMut(&mut Merge, usize, &Name)) {
        for operand in operands {
            operand.visit_names(&mut |name| {
                if let Some(register) = self.find(name) {
                    each(&mut self.merges[register], register, name);
                }
            });
        }
    }
}

/// How many of the first operands an instruction may write.
fn written_operands(instruction: &Instruction, effect: Effect) -> usize {
    let operands = &instruction.operands;
    let count = match effect {
        Effect::Compute | Effect::Pinned | Effect::Exchange | Effect::Load => 1,
        Effect::Atomic => usize::from(instruction.opcode == "atom"),
        Effect::Call | Effect::QuietCall => {
            usize::from(matches!(operands[..], [Operand::List(_), ..]))
        }
        Effect::Unknown => operands.len(),
        _ => 0,
    };
    count.min(operands.len())
}

impl Definitions {
    /// `interface` declares the registers that the body shares with its loop.
    pub fn new(flat: &Flat, graph: &Flowgraph, interface: &[Variable]) -> Self {
        let mut registers = Registers {
            declared: Scopes::new(),
            numbers: FxHashMap::default(),
            merges: Vec::new(),
        };
        let variables = interface.iter().chain(&flat.declarations).enumerate();
        for (index, variable) in variables.filter(|(_, variable)| variable.space == Space::Reg) {
            (registers.declared).declare(&variable.name, variable.count, (index, variable));
        }
        let instructions = || {
            graph.statements().filter_map(|(block, at)| {
                let instruction = flat.instruction(at)?;
                let written = written_operands(instruction, flat.effects[at]);
                Some((
                    block,
                    at,
                    instruction,
                    instruction.operands.split_at(written),
                ))
            })
        };

        for (block, at, _, (written, _)) in instructions() {
            registers.each_in(written, |merge, _, _| {
                if merge.latest.is_some_and(|(_, before)| before == block) {
                    merge.definitions.pop();
                }
                merge.definitions.push(at);
                merge.latest = Some((at, block));
                merge.may_repeat |= graph.blocks[block].may_repeat;
            });
        }
        registers
            .merges
            .iter_mut()
            .for_each(|merge| merge.latest = None);

        let length = flat.statements.len();
        let (mut uses, mut ranges, mut widths) =
            (Vec::new(), vec![0..0; length], vec![None; length]);
        for (block, at, instruction, (written, read)) in instructions() {
            let start = uses.len() as u32;
            let mut resolve = |merge: &mut Merge, register: usize, name: &Name| {
                let is_alone = !merge.may_repeat || merge.definitions.len() == 1;
                let node = match merge.latest {
                    Some((node, home)) if home == block => node,
                    Some((node, home)) if is_alone && graph.dominates(home, block) => node,
                    _ => length + register,
                };
                let (name, bits) = (name.clone(), merge.bits);
                uses.push(Use { name, node, bits });
            };
            registers.each_in(read, &mut resolve);
            let guard = instruction.guard.as_ref();
            let predicate = guard.map(|guard| Operand::Name(guard.predicate.clone()));
            registers.each_in(predicate.as_slice(), &mut resolve);
            // What may leave a register or a part of it as it was reads it too.
            let is_sure = guard.is_none() && flat.effects[at] != Effect::Unknown;
            let is_whole =
                |operand: &Operand| operand.lanes().iter().all(|lane| lane.name().is_some());
            if !is_sure || !written.iter().all(is_whole) {
                registers.each_in(written, &mut resolve);
            }
            ranges[at] = start..uses.len() as u32;
            registers.each_in(written, |merge, _, _| {
                merge.latest = Some((at, block));
                if is_sure && matches!(written, [Operand::Name(_)]) {
                    widths[at] = Some(merge.bits as u8);
                }
            });
        }
        Self {
            uses,
            ranges,
            widths,
            merges: registers.merges,
        }
    }

    pub fn nodes(&self) -> usize {
        self.ranges.len() + self.merges.len()
    }

    pub fn merge(&self, node: Node) -> Option<&Merge> {
        self.merges.get(node.checked_sub(self.ranges.len())?)
    }

    /// Each merge, after its node.
    pub fn merge_nodes(&self) -> impl Iterator<Item = (Node, &Merge)> {
        (self.ranges.len()..).zip(&self.merges)
    }

    /// A merge has none.
    pub fn uses(&self, node: Node) -> &[Use] {
        let range = self.ranges.get(node).cloned().unwrap_or_default();
        &self.uses[range.start as usize..range.end as usize]
    }

    /// What a statement sees in a name, if that is a register that it reads.
    pub fn find(&self, at: usize, name: &str) -> Option<&Use> {
        self.uses(at).iter().find(|used| used.name == name)
    }

    /// The width of the one whole register that a statement surely sets. A predicate has 0.
    pub fn width(&self, at: usize) -> Option<u32> {
        self.widths.get(at).copied()?.map(u32::from)
    }
}
