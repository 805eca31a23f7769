//! The program while it is built: its constants and its shared memory.

use rustc_hash::{FxHashMap, FxHashSet};

use super::forms;
use super::refusal::{Decoded, Refusal};
use crate::emulator::lanes::{Row, Value};
use crate::emulator::link::Linked;
use crate::emulator::memory::{DYNAMIC_SHARED, Layout, STATIC_SHARED};
use crate::emulator::program::{Extent, Program};
use crate::error::ErrorKind;
use crate::syntax::{Instruction, Linkage, Name, Span, Variable};

/// What a GPU allows one kernel to declare.
const STATIC_SHARED_BYTES: u64 = 48 << 10;

/// What the functions of a program share while they are decoded.
pub(super) struct Builder<'a> {
    pub linked: &'a Linked,
    pub program: Program,
    constants: FxHashMap<u64, u32>,
    shared: FxHashMap<Span, u64>,
    shared_layout: Layout,
    /// The opcodes and modifiers that have been found in the table of forms.
    known_forms: FxHashSet<(&'a Name, &'a [Name])>,
}

impl<'a> Builder<'a> {
    pub fn new(linked: &'a Linked) -> Self {
        Self {
            linked,
            program: Program::default(),
            constants: FxHashMap::default(),
            shared: FxHashMap::default(),
            shared_layout: Layout::new(STATIC_SHARED, STATIC_SHARED_BYTES),
            known_forms: FxHashSet::default(),
        }
    }

    pub fn check_form(&mut self, instruction: &'a Instruction) -> Decoded {
        let form = (&instruction.opcode, &instruction.modifiers[..]);
        if !self.known_forms.contains(&form) {
            forms::check(instruction)?;
            self.known_forms.insert(form);
        }
        Ok(())
    }

    pub fn constant(&mut self, bits: u64) -> Value {
        let rows = &mut self.program.constants;
        Value::Constant(*self.constants.entry(bits).or_insert_with(|| {
            rows.push(Row::splat(bits));
            rows.len() as u32 - 1
        }))
    }

    /// The generic address of a `.shared` variable, which takes room once the kernel names it.
    pub fn shared_address(&mut self, variable: &Variable) -> Decoded<u64> {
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
