//! Runs a PTX device function over a range of positions, in hand-written stride loops.

mod arg;
mod backend;
mod bind;
mod body;
mod buffer;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cuda")]
pub mod cuda;
mod device;
#[cfg(feature = "emulator")]
pub mod emulator;
mod error;
mod flags;
mod kernel;
mod launch;
mod loaded;
mod loops;
mod param;
mod plan;
mod size;
mod syntax;
pub mod toolchain;
mod tuning;

pub use arg::{Arg, Args};
pub use bind::{Rewrite, RewriteKind};
pub use body::{Body, MapBody};
pub use buffer::{Buffer, Part, PartMut};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as cli_main;
#[cfg(feature = "cuda")]
pub use cuda::Cuda;
pub use device::Device;
#[cfg(feature = "emulator")]
pub use emulator::Emulator;
pub use error::{Error, ErrorKind, Place, Result};
pub use flags::Flags;
pub use kernel::Kernel;
pub use launch::Launch;
pub use loaded::Loaded;
pub use loops::{BlockStride, EachBlock, EachWarp, GridStride, Loop, Map, WarpPerElement};
pub use param::{In, Mut, Out, Param, Params};
pub use plan::Geometry;
pub use size::Size;
pub use syntax::Source;
