//! Runs a decoded kernel: a launch hands blocks to workers, a worker gives its block's warps turns,
//! and a warp runs one group of converged lanes at a time.

mod access;
mod barrier;
mod block;
mod budget;
mod builtin;
mod call;
mod collective;
mod doubt;
mod format;
mod launch;
mod report;
mod schedule;
mod step;
mod unwritten;
mod warp;
mod whole_warp;

pub(super) use launch::{BLOCK_THREADS, GRID_EXTENTS, SHARED_BYTES, launch};
