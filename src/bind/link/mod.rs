//! From sources and a name to one function and all that it reaches.

mod conventions;
mod dead_code;
mod definitions;
mod edit;
mod lines;
mod lookup;
mod numba;
mod parameters;
mod rust_panics;
mod symbol_errors;
mod symbols;

pub(super) use parameters::Origin;
#[cfg(feature = "cli")]
pub(crate) use {lookup::list as list_functions, parameters::ptx_type};

use super::names::Names;
use super::rename::hoist;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::Signature;
use crate::syntax::{
    self, Function, Item, Name, Source, Sources, Space, Target, Variable, Version, limits,
};
use conventions::Adapter;
use symbols::Symbols;

/// The header of a module that leaves its own out: the oldest architecture that CUDA 13 assembles for,
/// and the ISA of CUDA 11.0.
const DEFAULT_HEADER: (Version, Target) = (Version::new(7, 0), Target::new(75));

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
    /// The other functions that it reaches, and prototypes of those that the driver supplies.
    pub helpers: Vec<Function>,
    /// Each after those that its initialiser names.
    pub variables: Vec<Variable>,
    /// Module-wide directives, and what `.loc` refers to.
    pub extras: Vec<Item>,
    pub names: Names,
}

impl Linked {
    pub fn new(sources: &[Source], name: &str, signature: Signature) -> Result<Self> {
        parameters::check_types(&signature)?;
        if sources
            .iter()
            .map(|source| source.text().len())
            .sum::<usize>()
            > limits::SOURCE_BYTES
        {
            let message = format!(
                "the sources together are over the limit of {} MiB",
                limits::SOURCE_BYTES >> 20
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let parsed = sources
            .iter()
            .enumerate()
            .map(|(index, source)| syntax::parse(source, index));
        let mut modules = parsed.collect::<Result<Vec<_>>>()?;
        let mut sources = Sources(sources.to_vec());
        sources.explain_traps(rust_panics::replace_with_traps(&mut modules));

        let version = modules
            .iter()
            .filter_map(|module| module.version)
            .max()
            .unwrap_or(DEFAULT_HEADER.0);
        let target = modules
            .iter()
            .filter_map(|module| module.target)
            .max()
            .unwrap_or(DEFAULT_HEADER.1);
        let mut target_options: Vec<Name> = modules
            .iter()
            .flat_map(|module| module.target_options.clone())
            .collect();
        // The DWARF sections describe functions that binding takes apart, so only line information stays.
        target_options.retain(|option| option != "debug");
        target_options.sort();
        target_options.dedup();

        let mut names = Names::default();
        names.reserve(modules.iter().flat_map(|module| &module.items));
        let line_tables = lines::merge(&mut modules, &mut names);
        let symbols = Symbols::merge(modules, &mut names, &sources)?;
        let adapter = Adapter::new(&signature, &sources, &mut names);
        let found = lookup::find(&symbols, name, &adapter)?;
        let mut reached = symbols.reached_from(&found, &sources)?;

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
            helpers: reached.functions,
            variables: reached.variables,
            extras,
            names,
        })
    }
}
