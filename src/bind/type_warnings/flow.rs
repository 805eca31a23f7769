//! Where the values in a function's registers come from and go to.
//!
//! This follows the text and not the control flow. It is exact for a register that is set once, as
//! compilers set most, and good enough for a warning elsewhere. No proof may rest on it.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::syntax::{self, Instruction, Name, Operand, Statement};

/// The instructions that one search looks at, which keeps all of them together linear in the body.
pub(super) const SEARCH_STEPS: usize = 48;

/// The indices of the instructions that name a register, in order.
#[derive(Default)]
struct Mentions {
    writers: SmallVec<[usize; 1]>,
    readers: SmallVec<[usize; 2]>,
}

pub(super) struct Flow<'a> {
    pub instructions: Vec<&'a Instruction>,
    /// For each label, the index of the instruction after it.
    labels: Vec<usize>,
    names: FxHashMap<Name, Mentions>,
}

impl<'a> Flow<'a> {
    pub fn new(body: &'a [Statement]) -> Self {
        let (mut instructions, mut labels) = (Vec::new(), Vec::new());
        let mut names: FxHashMap<Name, Mentions> = FxHashMap::default();
        for statement in syntax::statements(body) {
            let at = instructions.len();
            match statement {
                Statement::Label(..) => labels.push(at),
                Statement::Instruction(instruction) => {
                    for (index, operand) in instruction.operands.iter().enumerate() {
                        operand.visit_names(&mut |name| {
                            let mentions = names.entry(name.clone()).or_default();
                            match index == 0 && !matches!(operand, Operand::Address(..)) {
                                true => mentions.writers.push(at),
                                false => mentions.readers.push(at),
                            }
                        });
                    }
                    instructions.push(instruction);
                }
                _ => {}
            }
        }
        Self {
            instructions,
            labels,
            names,
        }
    }

    /// The instructions that read a name from index `from` on, until it is next written.
    pub fn readers(&self, name: &Name, from: usize) -> &[usize] {
        let Some(Mentions { writers, readers }) = self.names.get(name) else {
            return &[];
        };
        let next = writers.get(writers.partition_point(|&at| at < from));
        let readers = &readers[readers.partition_point(|&at| at < from)..];
        &readers[..readers.partition_point(|at| next.is_none_or(|next| at <= next))]
    }

    /// The instructions whose result the one at index `reader` may see in a register.
    pub fn writers(&self, name: &Name, reader: usize) -> &[usize] {
        let Some(Mentions { writers, .. }) = self.names.get(name) else {
            return &[];
        };
        let earlier = writers.partition_point(|&at| at < reader);
        let block = |at: usize| self.labels.partition_point(|&label| label <= at);
        match writers[..earlier].last() {
            Some(last) if block(*last) == block(reader) => std::slice::from_ref(last),
            None if block(reader) == 0 => &[],
            _ => writers,
        }
    }

    /// The greatest common divisor of the distances that an address moves by, or 0 if it never moves.
    /// It is 1 if nothing is known. `is_pointer` picks the registers that hold the buffers' addresses.
    pub fn stride(&self, address: &Name, at: usize, is_pointer: impl Fn(&Name) -> bool) -> u64 {
        let (mut open, mut seen, mut stride) = (vec![(address, at, 1_u64)], Vec::new(), 0);
        while let Some((register, at, scale)) = open.pop() {
            let writers = self.writers(register, at);
            if writers.len() + seen.len() > SEARCH_STEPS {
                return 1;
            } else if writers.is_empty() && !is_pointer(register) {
                stride = gcd(stride, scale);
            }
            for &at in writers {
                if seen.contains(&(at, scale)) {
                    continue;
                }
                seen.push((at, scale));
                let writer = self.instructions[at];
                let times = |factor: &i64| scale.wrapping_mul(factor.unsigned_abs());
                let terms = match (writer.opcode.as_str(), &writer.operands[..]) {
                    ("mov" | "cvta" | "cvt", [_, a]) => vec![(a, scale)],
                    ("add" | "sub", [_, a, b]) => vec![(a, scale), (b, scale)],
                    ("mul", [_, a, Operand::Int(b)]) if !writer.has("hi") => vec![(a, times(b))],
                    ("mad", [_, a, Operand::Int(b), c]) => vec![(a, times(b)), (c, scale)],
                    ("shl", [_, a, Operand::Int(b @ 0..32)]) => vec![(a, times(&(1 << b)))],
                    _ => {
                        stride = gcd(stride, scale);
                        Vec::new()
                    }
                };
                for (term, scale) in terms {
                    match term {
                        Operand::Name(name) => open.push((name, at, scale)),
                        // Where a register has several writers, a constant is the step of a loop.
                        Operand::Int(step) if writers.len() > 1 => {
                            stride = gcd(stride, scale.wrapping_mul(step.unsigned_abs()));
                        }
                        Operand::Int(_) => {}
                        _ => stride = gcd(stride, scale),
                    }
                }
            }
        }
        stride
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
