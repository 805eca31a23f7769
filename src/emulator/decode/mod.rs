//! From the tree of a module to the [`Program`] of one kernel.
//!
//! Only what the kernel can reach is decoded. An instruction that cannot be decoded is an error
//! only if some path from the kernel's start leads to it.

mod arithmetic;
mod bits;
mod collective;
mod compare;
mod control;
mod convert;
mod float;
mod flow;
mod function;
mod instruction;
mod memory;
mod moves;
mod operands;
mod prune;
mod special;
mod uses;
mod video;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lanes::{Row, Value};
use super::link::{Linked, Reference};
use super::memory::{DYNAMIC_SHARED, Layout, STATIC_SHARED};
use super::program::{Extent, Program};
use crate::error::{ErrorKind, Result};
use crate::syntax::{Linkage, Span, Variable};
use function::Decoder;

/// What a GPU allows one kernel to declare.
const STATIC_SHARED_BYTES: u64 = 48 << 10;

/// Decodes the kernel that is item number `entry` of a module.
pub(super) fn decode(linked: &Linked, entry: usize) -> Result<Program> {
    let mut builder = Builder {
        linked,
        program: Program::default(),
        constants: FxHashMap::default(),
        shared: FxHashMap::default(),
        shared_layout: Layout::new(STATIC_SHARED, STATIC_SHARED_BYTES),
    };
    let mut pending = vec![Reference::Function(entry)];
    let mut seen = FxHashSet::default();
    while let Some(reference) = pending.pop() {
        match reference {
            _ if !seen.insert(reference) => {}
            Reference::Variable(span) => pending.extend(&linked.variables[&span].references),
            Reference::Function(item) => {
                if let Some(function) = linked.function(item)
                    && let Some(body) = &function.body
                    && (item == entry || !function.is_entry)
                {
                    let decoded = Decoder::function(&mut builder, function, body, &mut pending)?;
                    builder.program.functions.insert(item, decoded);
                }
            }
        }
    }
    Ok(builder.program)
}

/// What the functions of a program share while they are decoded.
struct Builder<'a> {
    linked: &'a Linked,
    program: Program,
    constants: FxHashMap<u64, u32>,
    shared: FxHashMap<Span, u64>,
    shared_layout: Layout,
}

impl Builder<'_> {
    fn constant(&mut self, bits: u64) -> Value {
        let rows = &mut self.program.constants;
        Value::Constant(*self.constants.entry(bits).or_insert_with(|| {
            rows.push(Row::splat(bits));
            rows.len() as u32 - 1
        }))
    }

    /// The generic address of a `.shared` variable, which takes room once the kernel names it.
    fn shared_address(&mut self, variable: &Variable) -> Decoded<u64> {
        if variable.linkage == Linkage::Extern || variable.extents.contains(&None) {
            return Ok(DYNAMIC_SHARED);
        }
        if let Some(&address) = self.shared.get(&variable.span) {
            return Ok(address);
        }
        let (name, bytes) = (variable.name.clone(), variable.bytes());
        let Some(start) = self.shared_layout.place(bytes, variable.alignment()) else {
            let message = format!(
                "`{name}` does not fit in the {STATIC_SHARED_BYTES} bytes of static shared memory"
            );
            return Err(Refusal(ErrorKind::Limit, message));
        };
        self.shared.insert(variable.span, start);
        self.program.shared.push(Extent { name, start, bytes });
        Ok(start)
    }
}

/// Why an instruction cannot run. It has no place yet: finding one costs time, and it may be dead.
struct Refusal(ErrorKind, String);

type Decoded<T = ()> = Result<T, Refusal>;

fn invalid<T>(message: impl Into<String>) -> Decoded<T> {
    Err(Refusal(ErrorKind::Syntax, message.into()))
}

fn unsupported<T>(message: impl Into<String>) -> Decoded<T> {
    Err(Refusal(ErrorKind::Unsupported, message.into()))
}
