//! Runs a PTX device function over a range of positions, in hand-written stride loops.
//!
//! 1. [`Body`] finds your function in a module and checks its signature against Rust types.
//! 2. [`Body::bind`] splices it into a [`Loop`], which gives a [`Kernel`]: flat PTX that needs no device.
//! 3. [`Device::load`] makes that [`Loaded`], on a GPU or on the emulator, and [`Loaded::launch`] runs it.
//!
//! ```
//! use ptx_stride::{BlockStride, Body, Device, Flags, Mut, Result};
//!
//! const IOTA: &str = ".func iota(.reg .b32 i, .reg .b64 out) {
//!     mad.wide.u32 out, i, 4, out;
//!     st.u32 [out], i;
//! }";
//!
//! fn iota(device: &impl Device, length: u32) -> Result<Vec<u32>> {
//!     let body = Body::<u32, (Mut<u32>,)>::parse(IOTA, "iota")?;
//!     let kernel = body.bind(BlockStride::<Flags>::default())?;
//!     let mut out = device.zeros(length as usize)?;
//!     // SAFETY: position `i` writes only `out[i]`.
//!     unsafe { device.load(&kernel)?.launch(length, (&mut out,))? };
//!     out.to_vec()
//! }
//!
//! # #[cfg(feature = "emulator")]
//! assert_eq!(iota(&ptx_stride::Emulator::new(), 4)?, [0, 1, 2, 3]);
//! # Ok::<(), ptx_stride::Error>(())
//! ```
//!
//! A function of elements is a [`MapBody`], whose launch can be safe. [`toolchain`] runs ptxas on a
//! kernel and holds its machine code to a budget. An [`EntryPoint`] is a whole kernel of your own,
//! launched with the same types.
//!
//! | feature | adds |
//! |---|---|
//! | none | binding and [`toolchain`], which is all that a build script needs |
//! | `emulator` (default) | `Emulator`, which runs and checks PTX on the CPU |
//! | `gpu` | `Cuda`, which needs only a driver, and only when it runs; tested against ptxas and a test driver, and not yet on hardware |
//! | `cuda`, `cudarc` | `gpu`, and the contexts, streams and buffers of cust or of cudarc as arguments |
//! | `cli` | the `ptx-stride` command |
//!
//! The manual is in the package's `docs` folder.

mod arg;
mod backend;
mod bind;
mod body;
mod buffer;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "gpu")]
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
mod reduce;
mod scratch;
mod size;
mod syntax;
pub mod toolchain;
mod tuning;
mod whole;

pub use arg::{Arg, Args};
pub use bind::{Rewrite, RewriteKind, TypeWarning};
pub use body::{Body, MapBody};
pub use buffer::{Buffer, Part, PartMut};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as cli_main;
#[cfg(feature = "gpu")]
pub use cuda::Cuda;
pub use device::Device;
#[cfg(feature = "emulator")]
pub use emulator::Emulator;
pub use error::{Error, ErrorKind, Place, Result};
pub use flags::Flags;
pub use kernel::Kernel;
pub use launch::{Launch, split};
pub use loaded::Loaded;
pub use loops::{
    BlockStride, EachBlock, EachWarp, ForEach, GridStride, Loop, Map, Reduce, WarpPerElement,
};
pub use param::{In, Mut, Out, Param, Params};
pub use plan::{Extents, Geometry, Grid};
pub use reduce::{ReduceBody, Returning};
pub use size::{Position, Size};
pub use syntax::Source;
pub use whole::{EntryPoint, LoadedWhole, WholeKernel};

/// The Rust code in the README and the manual, as tests.
#[cfg(all(doctest, feature = "emulator"))]
mod manual {
    macro_rules! pages {
        ($($(#[$condition:meta])? $name:ident: $path:literal,)*) => {$(
            $(#[$condition])?
            #[doc = include_str!($path)]
            mod $name {}
        )*};
    }

    pages! {
        readme: "../README.md",
        bodies: "../docs/bodies.md",
        build_checks: "../docs/build-checks.md",
        cuda_kat: "../docs/cuda-kat.md",
        emulator: "../docs/emulator.md",
        #[cfg(all(feature = "cuda", feature = "cudarc"))]
        gpu: "../docs/gpu.md",
        loops: "../docs/loops.md",
        profile: "../docs/profile.md",
        safety: "../docs/safety.md",
        tutorial: "../docs/tutorial.md",
        wrong_types: "../docs/wrong-types.md",
        loops_inside: "../docs/loops-inside.md",
        whole_kernels: "../docs/whole-kernels.md",
    }
}
