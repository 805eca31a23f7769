//! From sources and a name to one function and all that it reaches.

mod conventions;
mod dead_code;
mod definitions;
mod edit;
mod entry;
mod lines;
mod lookup;
mod merged;
mod numba;
mod parameters;
mod rust_panics;
mod symbol_errors;
mod symbols;

#[cfg(feature = "cli")]
pub(crate) use entry::find_entry;
pub(super) use parameters::Origin;

use super::names::Names;
use super::rename::hoist;
use crate::error::Result;
use crate::plan::Signature;
use crate::syntax::{Function, Item, Name, Source, Sources, Space, Target, Variable, Version};
use conventions::Adapter;
use merged::Merged;

pub(super) struct Linked {
    pub sources: Sources,
    pub signature: Signature,
    pub version: Version,
    pub target: Target,
    pub target_options: Vec<Name>,
    /// The body. Its `.shared`, `.global` and `.const` variables have moved to `variables`.
    pub function: Function,
    /// What each of the body's parameters receives.
    pub origins: Vec<Origin>,
    /// The user's function that combines the values of a reduction. It is the body or one of `helpers`.
    pub combiner: Option<Name>,
    /// The other functions that it reaches, and prototypes of those that the driver supplies.
    pub helpers: Vec<Function>,
    /// Each after those that its initialiser names.
    pub variables: Vec<Variable>,
    /// Module-wide directives, and what `.loc` refers to.
    pub extras: Vec<Item>,
    pub names: Names,
}

impl Linked {
    /// `combiner` names a function that combines the values of a reduction.
    pub fn new(
        sources: &[Source],
        name: &str,
        signature: Signature,
        combiner: Option<&str>,
    ) -> Result<Self> {
        parameters::check_types(&signature)?;
        let Merged {
            mut sources,
            version,
            target,
            target_options,
            mut names,
            line_tables,
            symbols,
        } = Merged::new(sources)?;
        let adapter = Adapter::new(&signature, &sources, &mut names);
        let found = lookup::find(&symbols, name, &adapter)?;
        let combiner = combiner.zip(parameters::result_layout(&signature));
        let combiner = combiner
            .map(|(name, value)| lookup::find_combiner(&symbols, name, &value, &sources))
            .transpose()?;
        let mut reached = symbols.reached_from(&found, combiner.as_ref(), &sources)?;

        let mut function = reached.root;
        let spaces = [Space::Shared, Space::Global, Space::Const];
        reached
            .variables
            .extend(hoist(&mut function, &spaces, &mut names));
        if let Some(adapted) = adapter.adapt(&function)? {
            let original = std::mem::replace(&mut function, adapted.function);
            // Its callers keep to the convention that it was written in.
            if std::mem::take(&mut reached.root_is_referenced) {
                function.name = names.fresh(&function.name);
                reached.functions.push(original);
            }
            sources.explain_traps(adapted.traps);
        }
        let mut extras = reached.directives;
        extras.extend(line_tables.used_by(reached.functions.iter().chain([&function])));
        Ok(Self {
            origins: parameters::origins(&signature),
            sources,
            signature,
            version,
            target,
            target_options,
            function,
            combiner,
            helpers: reached.functions,
            variables: reached.variables,
            extras,
            names,
        })
    }

    /// For a whole kernel, whose parameters are checked only if there is a `signature`.
    pub fn entry(sources: &[Source], name: &str, signature: Option<Signature>) -> Result<Self> {
        let merged = Merged::new(sources)?;
        let (symbols, sources) = (merged.symbols, merged.sources);
        let found = entry::find_entry(symbols.functions(), name, signature.as_ref(), &sources)?
            .name
            .clone();
        let reached = symbols.reached_from(&found, None, &sources)?;
        let mut extras = reached.directives;
        extras.extend(
            merged
                .line_tables
                .used_by(reached.functions.iter().chain([&reached.root])),
        );
        Ok(Self {
            combiner: None,
            sources,
            signature: signature.unwrap_or_else(|| Signature::of_entry(Vec::new(), true)),
            version: merged.version,
            target: merged.target,
            target_options: merged.target_options,
            function: reached.root,
            origins: Vec::new(),
            helpers: reached.functions,
            variables: reached.variables,
            extras,
            names: merged.names,
        })
    }
}
