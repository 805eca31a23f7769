//! Filling the placeholders of the loops that pass positions: `body` and `body_group`.

use super::Invoker;
use super::access::{Accesses, Site};
use super::code::{Code, emit};
use super::moves::{Holder, Input};
use super::template::Argument;
use crate::syntax::Statement;

pub(super) struct Visitor<'a> {
    invoker: &'a Invoker<'a>,
    accesses: &'a Accesses<'a>,
    /// The position of a copy other than the first.
    later_position: Option<Holder>,
    /// The sites of the largest group so far.
    pub main_sites: Vec<Site>,
}

impl<'a> Visitor<'a> {
    pub fn new(invoker: &'a Invoker<'a>, accesses: &'a Accesses<'a>) -> Self {
        Self {
            invoker,
            accesses,
            later_position: None,
            main_sites: Vec::new(),
        }
    }

    /// The body at `first + k·step` for each `k` below `copies`.
    pub fn group(&mut self, code: &mut Code, first: &Argument, step: &Argument, copies: u32) {
        let signature = &self.invoker.linked.signature;
        let bits = signature.index_bits();
        // Each copy has the others on either side of it inside the range, which keeps it from the ends,
        // where a neighbour's index such as `i - 1` wraps.
        let least_step = step.constant.unwrap_or(1);
        let sites: Vec<Site> = (0..u64::from(copies))
            .map(|copy| {
                let after = (u64::from(copies) - 1 - copy) * least_step;
                let positions = copy * least_step..=signature.last_position().saturating_sub(after);
                Site {
                    positions,
                    displacement: copy * step.constant.unwrap_or(0),
                }
            })
            .collect();

        let bases: Vec<_> = self.accesses.bases_for(&sites).collect();
        for base in &bases {
            code.scaled_add(
                &base.register,
                self.invoker.arguments.pointer(base.parameter),
                &first.register,
                bits,
                base.scale,
            );
        }
        for (copy, site) in (0..).zip(&sites) {
            let mut position = Holder {
                name: first.register.clone(),
                bits,
            };
            if copies > 1 {
                code.statements
                    .push(Statement::Comment(format!("copy {} of {copies}", copy + 1)));
            }
            if copy > 0 {
                position = self
                    .later_position
                    .get_or_insert_with(|| Holder {
                        name: code.register("%later_position", bits),
                        bits,
                    })
                    .clone();
                emit!(
                    code,
                    "mad.lo.u{bits}",
                    &position.name,
                    &step.register,
                    copy,
                    &first.register
                );
                // A step that only the launch knows cannot be an immediate, so the bases move instead.
                for base in bases.iter().filter(|_| step.constant.is_none()) {
                    code.scaled_add(
                        &base.register,
                        &base.register,
                        &step.register,
                        bits,
                        base.scale,
                    );
                }
            }
            let position = Input::Register(position);
            self.invoker
                .invoke(code, |_| position.clone(), None, &|index| {
                    self.accesses.at(index, site)
                });
        }
        if sites.len() > self.main_sites.len() {
            self.main_sites = sites;
        }
    }
}
