//! New names that collide with none of the user's.

use rustc_hash::{FxHashMap, FxHashSet};
use smol_str::format_smolstr;

use crate::syntax::{self, Item, Name, Statement};

/// The names in use, without their final digits. So a name from [`Names::fresh`] is also free with
/// any number after it, and can be declared with a count.
#[derive(Clone, Default)]
pub(super) struct Names {
    stems: FxHashSet<Name>,
    /// How many candidates each wish has used up, so that many equal wishes stay linear.
    attempts: FxHashMap<Name, u32>,
}

pub(super) fn stem(name: &str) -> &str {
    name.trim_end_matches(|c: char| c.is_ascii_digit())
}

impl Names {
    /// Takes every name that the items declare or use, at any depth.
    pub fn reserve<'a>(&mut self, items: impl IntoIterator<Item = &'a Item>) {
        for item in items {
            match item {
                Item::Function(function) => {
                    self.take(&function.name);
                    function
                        .returns
                        .iter()
                        .chain(&function.params)
                        .for_each(|param| self.take(&param.name));
                    self.reserve_in(function.statements());
                }
                Item::Variable(variable) => self.take(&variable.name),
                Item::Section(section) => self.reserve_in(&section.statements),
                Item::File(_) | Item::Directive(_) => {}
            }
        }
    }

    fn reserve_in(&mut self, body: &[Statement]) {
        for statement in syntax::statements(body) {
            match statement {
                Statement::Label(name, _) => self.take(name),
                Statement::Variable(variable) => self.take(&variable.name),
                // A name that the body forgot to declare must stay an error, not find one of the loop's.
                _ => statement.visit_names(&mut |name| self.take(name)),
            }
        }
    }

    fn take(&mut self, name: &str) {
        if !self.stems.contains(stem(name)) {
            self.stems.insert(stem(name).into());
        }
    }

    /// `wish` itself if it is free, else `wish_`, `wish_2_` and so on.
    pub fn fresh(&mut self, wish: &str) -> Name {
        let attempts = self.attempts.entry(wish.into()).or_default();
        loop {
            let candidate = match *attempts {
                0 => wish.into(),
                1 => format_smolstr!("{wish}_"),
                count => format_smolstr!("{wish}_{count}_"),
            };
            *attempts += 1;
            if self.stems.insert(stem(&candidate).into()) {
                return candidate;
            }
        }
    }
}
