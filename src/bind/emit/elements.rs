//! Filling the placeholders of `map`: the loads, the applications and the stores.

use super::Invoker;
use super::access::{Accesses, Site};
use super::arguments::register_type;
use super::code::{Code, address, emit};
use super::moves::{Holder, Input};
use super::template::Argument;
use crate::bind::link::Origin;
use crate::plan::{self, Class, Layout, Role};
use crate::syntax::{Name, Operand, Type};

/// The elements that a thread has in registers at once: `runs` runs of `run_length` each.
pub(super) struct Tile<'a> {
    invoker: &'a Invoker<'a>,
    run_length: u32,
    runs: u32,
    inputs: Vec<Column>,
    results: Column,
}

/// One buffer's part of a tile.
struct Column {
    parameter: usize,
    layout: Layout,
    base: Name,
    /// The elements in order, `per_word` to a register from its low end.
    words: Vec<Name>,
    per_word: usize,
    /// Where a word has several elements, the register for the one in use.
    unpacked: Option<Name>,
    /// The registers that one load or store moves.
    per_access: usize,
}

impl Column {
    fn new(
        code: &mut Code,
        wish: &str,
        parameter: usize,
        layout: Layout,
        run_length: u32,
        runs: u32,
    ) -> Self {
        let access_bytes = plan::access_bytes(run_length, layout.bytes as u64) as usize;
        let word_bytes = access_bytes.min(4).max(layout.bytes);
        let (per_word, bits) = (word_bytes / layout.bytes, Holder::bits_for(layout.bytes));
        let stem = format!("%{wish}{}", parameter + 1);
        Self {
            parameter,
            layout,
            base: code.register(&format!("{stem}_base"), 64),
            words: code.registers(
                &format!("{stem}_"),
                bits,
                (run_length * runs) as usize / per_word,
            ),
            per_word,
            unpacked: (per_word > 1).then(|| code.register(&format!("{stem}_element"), bits)),
            per_access: access_bytes / word_bytes,
        }
    }

    /// The register for an element on its own.
    fn holder(&self, element: usize) -> Holder {
        let name = self
            .unpacked
            .as_ref()
            .unwrap_or(&self.words[element / self.per_word])
            .clone();
        Holder {
            name,
            bits: Holder::bits_for(self.layout.bytes),
        }
    }

    /// For a packed element: its word, and its first bit and its length there.
    fn field(&self, element: usize) -> (&Name, i64, i64) {
        let bits = 8 * self.layout.bytes;
        (
            &self.words[element / self.per_word],
            (element % self.per_word * bits) as i64,
            bits as i64,
        )
    }

    fn access_type(&self) -> String {
        let lanes = if self.per_access > 1 {
            format!("v{}.", self.per_access)
        } else {
            String::new()
        };
        match register_type(&self.layout).map(Type::name) {
            Some(ty) if self.per_word == 1 => lanes + ty,
            _ => format!("{lanes}b{}", 8 * self.layout.bytes * self.per_word),
        }
    }
}

impl<'a> Tile<'a> {
    /// `result` is the parameter that takes the results.
    pub fn new(
        code: &mut Code,
        invoker: &'a Invoker<'a>,
        wish: &str,
        result: usize,
        run_length: u32,
        runs: u32,
    ) -> Self {
        let parameters = &invoker.linked.signature.parameters;
        let mut column = |wish: String, parameter: usize| {
            Column::new(
                code,
                &wish,
                parameter,
                parameters[parameter].layout,
                run_length,
                runs,
            )
        };
        let inputs = invoker
            .linked
            .origins
            .iter()
            .filter_map(|origin| match origin {
                Origin::Element(parameter) => Some(column(format!("{wish}_in"), *parameter)),
                _ => None,
            })
            .collect();
        Self {
            invoker,
            run_length,
            runs,
            inputs,
            results: column(format!("{wish}_out"), result),
        }
    }

    /// `step` is the constant distance between runs.
    pub fn load(&self, code: &mut Code, first: &Argument, step: u64) {
        for column in &self.inputs {
            let read_only =
                self.invoker.linked.signature.parameters[column.parameter].role == Role::In;
            let cache = if read_only && self.invoker.has_read_only_loads {
                ".nc"
            } else {
                ""
            };
            let ty = column.access_type();
            for (data, at) in self.accesses(code, column, first, step) {
                emit!(code, "ld.global{cache}.{ty}", data, at);
            }
        }
    }

    pub fn store(&self, code: &mut Code, first: &Argument, step: u64) {
        let ty = self.results.access_type();
        for (data, at) in self.accesses(code, &self.results, first, step) {
            emit!(code, "st.global.{ty}", at, data);
        }
    }

    /// Sets a column's base, and lists the registers and the address of each access.
    fn accesses(
        &self,
        code: &mut Code,
        column: &Column,
        first: &Argument,
        step: u64,
    ) -> Vec<(Operand, Operand)> {
        let (pointer, bits) = (
            self.invoker.arguments.pointer(column.parameter),
            self.invoker.linked.signature.index_bits(),
        );
        code.scaled_add(
            &column.base,
            pointer,
            &first.register,
            bits,
            column.layout.bytes as i64,
        );
        let run_length = self.run_length as usize;
        let access = |(index, words): (usize, &[Name])| {
            let element = index * column.per_access * column.per_word;
            let distance = element / run_length * step as usize + element % run_length;
            let data = match words {
                [word] => word.into(),
                _ => Operand::Vector(words.iter().map(Operand::from).collect()),
            };
            (
                data,
                address(&column.base, (distance * column.layout.bytes) as i64),
            )
        };
        column
            .words
            .chunks(column.per_access)
            .enumerate()
            .map(access)
            .collect()
    }

    pub fn apply(&self, code: &mut Code, accesses: &Accesses<'_>) {
        let site = Site {
            positions: 0..=u64::MAX,
            displacement: 0,
        };
        for element in 0..(self.run_length * self.runs) as usize {
            for column in self
                .inputs
                .iter()
                .filter(|column| column.unpacked.is_some())
            {
                let (word, first_bit, bits) = column.field(element);
                let sign = if column.layout.class == Class::Signed {
                    's'
                } else {
                    'u'
                };
                emit!(
                    code,
                    "bfe.{sign}32",
                    &column.holder(element).name,
                    word,
                    first_bit,
                    bits
                );
            }
            // The columns are in the order of the function's parameters.
            let input = |index: usize| Input::Register(self.inputs[index].holder(element));
            let result = self.results.holder(element);
            // A function that stores its result in parts, or not at all, starts from zero.
            let bits = result.bits;
            emit!(code, "mov.b{bits}", &result.name, 0);
            self.invoker.invoke(
                code,
                input,
                Some((&result, self.results.layout.bytes as u64)),
                &|index| accesses.at(index, &site),
            );
            if self.results.unpacked.is_some() {
                match self.results.field(element) {
                    (word, 0, _) => emit!(code, "mov.b32", word, &result.name),
                    (word, first_bit, bits) => {
                        emit!(code, "bfi.b32", word, &result.name, word, first_bit, bits)
                    }
                }
            }
        }
    }
}
