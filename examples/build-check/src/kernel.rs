//! The kernel. The build script includes this file too, so both bind the same PTX.

use ptx_stride::{BlockStride, Body, Flags, In, Kernel, Mut, Result, Source};

pub type Arguments = (f32, In<f32>, Mut<f32>);

pub fn saxpy() -> Result<Kernel<u32, Arguments>> {
    // Errors and reports show this name.
    let source = Source::new("saxpy.ptx", include_bytes!("../saxpy.ptx"))?;
    Body::link(&[source], "saxpy")?.bind(BlockStride::<Flags>::default().serialization(8))
}
