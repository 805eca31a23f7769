//! The binder's inner form: the body as one flat list of statements, with its control-flow graph and
//! the definition that each use of a register sees.

mod definitions;
mod effect;
mod flat;
mod flowgraph;
mod verifier;

pub(super) use definitions::{Definitions, Node};
pub(super) use effect::{ASSERTION, Effect, Helpers, Summary, callee};
pub(super) use flat::Flat;
pub(super) use flowgraph::{Decisions, Flowgraph};
pub(super) use verifier::verify;
