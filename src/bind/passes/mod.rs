//! What may be done to a body, and the evidence for it. Each file opens with what it proves.
//!
//! [`Analysis::new`] runs the passes that depend on the body alone, and [`Schedule::new`] those that
//! depend on the loop too. None of them changes the inner form: each adds facts about its statements,
//! from which `emit` writes the copies.

mod accesses;
mod analysis;
mod dead_code;
mod folding;
mod formulas;
mod guards;
pub(super) mod host;
mod motion;
mod privacy;
mod provenance;
pub(super) mod safety;
mod schedule;
mod slices;
pub(super) mod spaces;
mod switches;
mod usual_path;
pub(super) mod vectors;

pub(super) use accesses::Access;
pub(super) use analysis::Analysis;
pub(super) use folding::Stream;
pub(super) use motion::hints;
pub(super) use provenance::Provenance;
pub(super) use schedule::Schedule;
