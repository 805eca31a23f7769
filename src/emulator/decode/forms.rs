//! Whether an instruction's modifiers and types are a form that PTX has, by the table in `forms.txt`.

use std::sync::{Arc, LazyLock};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::refusal::{Decoded, invalid, out_of_scope, unsupported};
use crate::syntax::Instruction;

static TABLE: LazyLock<Table> = LazyLock::new(|| Table::read(include_str!("forms.txt")));

#[derive(Default)]
struct Table {
    /// For each opcode.
    forms: FxHashMap<&'static str, Vec<Arc<Form>>>,
    /// Every modifier that some form has.
    modifiers: FxHashSet<&'static str>,
}

/// A row, with every `$NAME` filled in.
struct Form {
    /// The rest of the name, as `lo|hi` is for `mul`.
    parts: Vec<Choices>,
    words: Vec<Word>,
    takes_any: bool,
    /// Why it is out of scope, or nothing.
    reason: &'static str,
}

type Choices = Vec<&'static str>;

struct Word {
    in_order: Vec<Choices>,
    is_optional: bool,
}

impl Table {
    fn read(text: &'static str) -> Self {
        let lines = || text.lines().filter(|line| !line.starts_with('#'));
        let names = lines().filter_map(|line| line.split_once(" = ")).collect();
        let mut table = Self::default();
        for line in lines().filter(|line| !line.is_empty() && !line.contains(" = ")) {
            let (row, reason) = line.split_once(" ! ").unwrap_or((line, ""));
            for row in expand(row, &names) {
                table.add(row.leak(), reason);
            }
        }
        table
    }

    fn add(&mut self, row: &'static str, reason: &'static str) {
        let word = |text: &'static str| {
            let slots = text
                .trim_start_matches('{')
                .trim_end_matches('}')
                .split('.');
            Word {
                in_order: slots.map(|slot| slot.split('|').collect()).collect(),
                is_optional: text.starts_with('{'),
            }
        };
        let words = row.split_ascii_whitespace().filter(|&text| text != "...");
        let mut words: Vec<Word> = words.map(word).collect();
        self.modifiers
            .extend(words.iter().flat_map(|word| &word.in_order).flatten());
        let mut parts = words.remove(0).in_order;
        let opcodes = parts.remove(0);
        let takes_any = row.contains("...");
        let form = Arc::new(Form {
            parts,
            words,
            takes_any,
            reason,
        });
        for opcode in opcodes {
            self.forms.entry(opcode).or_default().push(form.clone());
        }
    }
}

fn expand(row: &str, names: &FxHashMap<&str, &str>) -> Vec<String> {
    let Some(start) = row.find('$') else {
        return vec![row.into()];
    };
    let is_in_name = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
    let after = row[start + 1..].trim_start_matches(is_in_name);
    let meanings = names[&row[start..row.len() - after.len()]].split(';');
    meanings
        .flat_map(|meaning| expand(&[&row[..start], meaning.trim(), after].concat(), names))
        .collect()
}

impl Form {
    /// If each modifier has a place here, the choices that are still to be made.
    fn lacks(&self, mut modifiers: &[&str]) -> Option<SmallVec<[&Choices; 4]>> {
        let mut lacking = SmallVec::new();
        for part in &self.parts {
            match modifiers {
                [first, rest @ ..] if part.contains(first) => modifiers = rest,
                _ => lacking.push(part),
            }
        }
        // How much of each word has been written. No row has as many words as this.
        let mut written = [0; 12];
        for modifier in modifiers {
            let is_next = |(word, count): &(&Word, &mut usize)| {
                (word.in_order.get(**count)).is_some_and(|next| next.contains(modifier))
            };
            match self.words.iter().zip(&mut written).find(is_next) {
                Some((_, count)) => *count += 1,
                None if self.takes_any => {}
                None => return None,
            }
        }
        let required = self
            .words
            .iter()
            .zip(written)
            .filter(|(word, _)| !word.is_optional);
        lacking.extend(required.flat_map(|(word, count)| &word.in_order[count..]));
        Some(lacking)
    }

    fn fits(&self, modifiers: &[&str]) -> bool {
        self.lacks(modifiers).is_some_and(|lacks| lacks.is_empty())
    }
}

/// Refuses what ptxas rejects for every target, and the forms that are out of scope.
pub(super) fn check(instruction: &Instruction) -> Decoded {
    let Some(forms) = TABLE.forms.get(instruction.opcode.as_str()) else {
        return unsupported("it does not know this instruction");
    };
    let modifiers: Vec<&str> = instruction.modifiers.iter().map(|m| m.as_str()).collect();
    match forms.iter().find(|form| form.fits(&modifiers)) {
        Some(form) if form.reason.is_empty() => Ok(()),
        Some(form) => out_of_scope(form.reason),
        None => explain(forms, &modifiers),
    }
}

/// Names the one modifier to add or to drop, where that would make a form.
fn explain(forms: &[Arc<Form>], modifiers: &[&str]) -> Decoded {
    // It may be from a later PTX than the table's.
    if let Some(modifier) = modifiers.iter().find(|m| !TABLE.modifiers.contains(**m)) {
        return unsupported(format!("it has no meaning here for `.{modifier}`"));
    }
    let forms = || forms.iter().filter(|form| form.reason.is_empty());
    for (index, modifier) in modifiers.iter().enumerate() {
        let others = [&modifiers[..index], &modifiers[index + 1..]].concat();
        if forms().any(|form| form.fits(&others)) {
            return match others.contains(modifier) {
                true => out_of_scope(format!("a second `.{modifier}` is")),
                false => invalid(format!("PTX does not allow `.{modifier}` in this form")),
            };
        }
    }
    let mut lacking = forms().filter_map(|form| form.lacks(modifiers));
    invalid(match lacking.find(|lacks| lacks.len() == 1) {
        Some(lacks) => format!("PTX needs `.{}` here", lacks[0].join("` or `.")),
        None => "PTX has no such form".into(),
    })
}
