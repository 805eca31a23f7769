//! The build checks, as a build script uses them. They need no feature.

mod budgets;
mod figures;
mod reports;
#[path = "../support/mod.rs"]
mod support;
mod whole_kernels;

use ptx_stride::{BlockStride, Body, Flags, GridStride, In, Kernel, Mut, Source};

fn saxpy() -> Kernel<u32, (f32, In<f32>, Mut<f32>)> {
    let body = Body::parse(include_str!("../bodies/saxpy.ptx"), "saxpy_u32").unwrap();
    body.bind(BlockStride::<Flags>::default().serialization(8))
        .unwrap()
}

/// Binds the function `f` of a module.
fn bound(file: &str, ptx: &str, to: GridStride) -> Kernel<u32, (Mut<u32>,)> {
    let body = Body::link(&[Source::new(file, ptx).unwrap()], "f").unwrap();
    body.bind(to).unwrap()
}

/// Holds 100 values at once, and a block of 1024 leaves a thread 64 registers.
fn spilling() -> Kernel<u32, (Mut<u32>,)> {
    let loads = (0..100).map(|n| format!("ld.volatile.u32 %v{n}, [p+{}];", 4 * n));
    let stores = (0..100).map(|n| format!("st.volatile.u32 [p+{}], %v{};", 4 * n, 99 - n));
    let code: String = loads.chain(stores).collect();
    let ptx = format!(".func f(.reg .b32 i, .reg .b64 p) {{ .reg .b32 %v<100>; {code} }}");
    bound(
        "spill.ptx",
        &ptx,
        GridStride::default().block_length(1024).unroll(1),
    )
}

#[track_caller]
fn assert_has(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
