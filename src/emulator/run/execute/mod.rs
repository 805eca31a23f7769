//! What each operation does. `interpreter` is the loop that calls the rest.

mod access_by_lane;
mod access_by_warp;
mod asynchronous;
mod barrier;
mod branch;
mod builtin;
mod call;
mod collective;
mod frame;
mod interpreter;
mod printf;
mod special_registers;
