//! The flow of values through a body, as a graph that is solved in time linear in its size.

use smallvec::SmallVec;

use super::value::Value;
use crate::syntax::Span;

pub(super) type NodeId = usize;

/// An operation on integers of some width, or one of the three that stand for everything else.
#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    Given,
    /// Any one of the inputs.
    Join,
    /// Any function of the inputs.
    Mix,
    Add(u32),
    Sub(u32),
    Mul(u32),
    Shl(u32),
    And(u32),
    Or(u32),
    Narrow(u32),
    Extend {
        bits: u32,
        signed: bool,
    },
}

#[derive(Clone, Debug)]
pub(in crate::bind) struct Fact {
    pub value: Value,
    /// The instruction at which the value became as vague as it is.
    pub blame: Span,
}

struct Node {
    op: Op,
    /// The operands. `Join` and `Mix` take theirs one at a time, as they change, and keep no list.
    operands: [NodeId; 2],
    users: SmallVec<[NodeId; 2]>,
    fact: Fact,
    span: Span,
}

#[derive(Default)]
pub(super) struct Graph {
    nodes: Vec<Node>,
}

impl Graph {
    pub fn given(&mut self, value: Value, span: Span) -> NodeId {
        let node = self.node(Op::Given, &[], span);
        self.nodes[node].fact.value = value;
        node
    }

    pub fn node(&mut self, op: Op, inputs: &[NodeId], span: Span) -> NodeId {
        let node = self.nodes.len();
        let operands = [inputs.first(), inputs.last()].map(|input| input.copied().unwrap_or(node));
        let value = if matches!(op, Op::Mix) {
            Value::Plain
        } else {
            Value::Unset
        };
        self.nodes.push(Node {
            op,
            operands,
            users: SmallVec::new(),
            fact: Fact { value, blame: span },
            span,
        });
        inputs.iter().for_each(|&input| self.feed(input, node));
        node
    }

    /// Gives a `Join` or a `Mix` one more input.
    pub fn feed(&mut self, input: NodeId, user: NodeId) {
        self.nodes[input].users.push(user);
    }

    pub fn fact(&self, node: NodeId) -> &Fact {
        &self.nodes[node].fact
    }

    /// A value only ever gets vaguer, and has few steps to go, so each edge is followed a few times.
    pub fn solve(&mut self) {
        self.propagate((0..self.nodes.len()).rev().collect());
        // A register that nothing sets holds something all the same, and `and` with 0 makes that usable.
        let mut unset = Vec::new();
        for (id, node) in self.nodes.iter_mut().enumerate() {
            if node.fact.value == Value::Unset {
                node.fact.value = Value::Plain;
                unset.push(id);
            }
        }
        self.propagate(unset);
    }

    fn propagate(&mut self, mut changed: Vec<NodeId>) {
        let mut queued = vec![false; self.nodes.len()];
        changed.iter().for_each(|&node| queued[node] = true);
        while let Some(input) = changed.pop() {
            queued[input] = false;
            for index in 0..self.nodes[input].users.len() {
                let user = self.nodes[input].users[index];
                if self.update(user, input) && !std::mem::replace(&mut queued[user], true) {
                    changed.push(user);
                }
            }
        }
    }

    /// Takes account of a change in one of a node's inputs, and says whether the node changed too.
    fn update(&mut self, id: NodeId, input: NodeId) -> bool {
        let node = &self.nodes[id];
        let operands = if matches!(node.op, Op::Join | Op::Mix) {
            [input; 2]
        } else {
            node.operands
        };
        let [a, b] = operands.map(|operand| &self.nodes[operand].fact);
        if a.value == Value::Unset || b.value == Value::Unset {
            return false;
        }
        let result = match node.op {
            Op::Given | Op::Join => a.value.clone(),
            Op::Mix => a.value.mix(&b.value),
            Op::Add(bits) => a.value.add(&b.value, bits),
            Op::Sub(bits) => a.value.sub(&b.value, bits),
            Op::Mul(bits) => a.value.mul(&b.value, bits),
            Op::Shl(bits) => a.value.shl(&b.value, bits),
            Op::And(bits) => a.value.and(&b.value, bits),
            Op::Or(bits) => a.value.or(&b.value, bits),
            Op::Narrow(bits) => a.value.narrow(bits),
            Op::Extend { bits, signed } => a.value.extend(bits, signed),
        };
        let value = node.fact.value.join(&result);
        if value == node.fact.value {
            return false;
        }
        let inherited = [a, b]
            .into_iter()
            .find(|operand| operand.value.vagueness() >= value.vagueness());
        // A register's `Join` is no instruction, so it blames the one that disagreed.
        let own = if node.span == Span::NONE {
            self.nodes[input].span
        } else {
            node.span
        };
        let blame = inherited.map_or(own, |operand| operand.blame);
        self.nodes[id].fact = Fact { value, blame };
        true
    }
}
