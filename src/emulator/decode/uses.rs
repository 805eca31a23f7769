//! What a function does with the values that it loads, for the check of unwritten reads.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::emulator::lanes::Register;
use crate::emulator::program::{Action, Op, Use};

/// How many operations after its load a compiler stores a word with a new bit field in it.
const BIT_FIELD_SPAN: usize = 12;

/// How an instruction treats the registers that it reads.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Flow {
    Computes,
    /// It carries their bits to its results, or to memory that may be a variable of its own.
    Moves,
    /// It carries their bits to global memory.
    Outputs,
    /// It carries some of their bits.
    Picks,
    /// It carries some and clears or replaces the others, as when a bit field is set.
    Masks,
}

/// This takes no account of the order of instructions: a register has one use for all its values.
#[derive(Default)]
pub(super) struct Uses {
    /// The uses that do not depend on another register's.
    final_uses: Vec<(Register, Use)>,
    /// For each register, those whose bits are carried to it, and the most use that passes back.
    sources: FxHashMap<Register, Vec<(Register, Use)>>,
    masked: FxHashSet<Register>,
}

impl Uses {
    pub fn add(&mut self, flow: Flow, read: &[Register], written: &[Register]) {
        let most = match flow {
            Flow::Computes | Flow::Outputs => {
                let usage = if flow == Flow::Outputs {
                    Use::Output
                } else {
                    Use::Computed
                };
                return self
                    .final_uses
                    .extend(read.iter().map(|&register| (register, usage)));
            }
            Flow::Moves => Use::Computed,
            Flow::Picks | Flow::Masks => Use::Picked,
        };
        self.final_uses
            .extend(read.iter().map(|&register| (register, Use::Copied)));
        if flow == Flow::Masks {
            self.masked.extend(read);
        }
        for &to in written {
            self.sources
                .entry(to)
                .or_default()
                .extend(read.iter().map(|&from| (from, most)));
        }
    }

    /// Tells each load what becomes of its values.
    pub fn annotate(&self, ops: &mut [Op], registers: u32) {
        let mut uses = vec![Use::Unused; registers as usize];
        let mut pending = self.final_uses.clone();
        while let Some((register, usage)) = pending.pop() {
            if uses[register.0 as usize] < usage {
                uses[register.0 as usize] = usage;
                let sources = self.sources.get(&register).into_iter().flatten();
                pending.extend(sources.map(|&(from, most)| (from, usage.min(most))));
            }
        }
        let mut rest = ops;
        while let Some((op, following)) = rest.split_first_mut() {
            if let Action::Load(load) = &mut op.action {
                let address = (load.access.base, load.access.offset);
                let is_stored_back = following.iter().take(BIT_FIELD_SPAN).any(|op| {
                    matches!(&op.action, Action::Store(store) if (store.access.base, store.access.offset) == address)
                });
                for (register, usage) in &mut load.to {
                    *usage = uses[register.0 as usize];
                    // A debug build also loads a word that the bit field then replaces whole.
                    if is_stored_back && (self.masked.contains(register) || *usage == Use::Unused) {
                        *usage = Use::Merged;
                    }
                }
            }
            rest = following;
        }
    }
}
