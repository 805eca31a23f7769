//! A kernel and all that it can call, decoded: no names, no text, and one list of operations.

mod access;
mod dataflow;
mod operation;

pub(super) use access::*;
pub(super) use operation::*;
