//! Runs a PTX device function over a range of positions, in hand-written stride loops.

mod backend;
mod error;
mod syntax;

pub use error::{Error, ErrorKind, Place, Result};
pub use syntax::Source;
