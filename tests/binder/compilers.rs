//! Modules as nvcc, NVRTC, clang and rustc write them bind, assemble and run.
#![cfg(feature = "emulator")]

use std::path::Path;
use std::process::Command;

use bytemuck::{Pod, Zeroable};
use ptx_stride::*;

use crate::support;

const FEATURES: &str = "tests/bodies/features.cu";
const LLVM: [&str; 2] = ["tests/bodies/llvm.ptx", "tests/bodies/llvm-unoptimised.ptx"];

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Range {
    low: u32,
    high: u32,
    steps: [u16; 4],
}

/// ptxas 12.9 takes no `.version` above this.
const OLDER: &str = "8.8";

/// Returns the bound PTX of `demo::work`.
fn check_features(ptx: &str) -> String {
    let device = Emulator::new();
    let body = Body::<u32, (Range, In<u8>, Mut<u32>)>::parse(ptx, "work")
        .unwrap()
        .with_version(OLDER)
        .unwrap();
    let kernel = body
        .bind(BlockStride::<Flags>::default().block_length(32).unroll(2))
        .unwrap();
    assemble(kernel.ptx());
    assert!(!kernel.ptx().contains("unreached") && !kernel.ptx().contains("other_kernel"));

    let (range, x) = (
        Range {
            low: 10,
            high: 90,
            steps: [1, 20, 300, 4000],
        },
        [9, 8, 7, 6, 5, 4],
    );
    let mut out = device.zeros(200).unwrap();
    let launch = Launch::over(200).grid_length(2);
    // SAFETY: the emulator checks every access.
    unsafe {
        device
            .load(&kernel)
            .unwrap()
            .launch(launch, (range, &device.upload(&x).unwrap(), &mut out))
    }
    .unwrap();
    let expected = (0..200_usize).map(|i| {
        let sum: u8 = x[..i % 7].iter().sum();
        2 * [3, 5, 7, 11][i % 4]
            + [0, 1, 3, 6, 10][i % 5]
            + u32::from(range.steps[i % 4])
            + u32::from(sum)
            + u32::from((10..90).contains(&i))
    });
    assert_eq!(out.to_vec().unwrap(), expected.collect::<Vec<_>>());

    let half_step = MapBody::<u32, (Mut<f32>, i8)>::parse(ptx, "half_step")
        .unwrap()
        .with_version(OLDER)
        .unwrap()
        .bind(Map::default())
        .unwrap();
    assemble(half_step.ptx());
    let mut values = device.upload(&[1.0_f32, 6.0]).unwrap();
    // SAFETY: as above. Unoptimised code keeps its values on the stack, so `map` would refuse it.
    unsafe {
        device
            .load(&half_step)
            .unwrap()
            .launch(2, (&mut values, -3))
    }
    .unwrap();
    assert_eq!(values.to_vec().unwrap(), [-2.5, 0.0]);
    kernel.ptx().to_owned()
}

/// Recursion draws a warning about the stack, and nothing else may.
fn assemble(ptx: &str) {
    for ptxas in ["PTXAS", "PTXAS_12"] {
        support::assemble_with(
            ptxas,
            ptx,
            &["-arch=sm_90", "-lineinfo", "--suppress-stack-size-warning"],
        );
    }
}

/// The machine code's line table, which profilers read, still has the store's line in the user's source.
fn assert_lines_survive(ptx: &str, file: &str, line: usize) {
    let cubin = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &cubin,
        support::assemble_with(
            "PTXAS",
            ptx,
            &["-arch=sm_90", "-lineinfo", "--suppress-stack-size-warning"],
        ),
    )
    .unwrap();
    let listing = support::run(
        Command::new("nvdisasm")
            .arg("--print-line-info")
            .arg(cubin.path()),
    );
    assert!(
        listing.contains(&format!("{file}\", line {line}")),
        "{listing}"
    );
}

fn line_of_the_store() -> usize {
    std::fs::read_to_string(FEATURES)
        .unwrap()
        .lines()
        .position(|line| line.starts_with("  out[i] ="))
        .unwrap()
        + 1
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn nvcc_modules_bind_in_every_mode() {
    for options in [
        &[][..],
        &["--use_fast_math"],
        &["-lineinfo"],
        &["-G"],
        &["-lineinfo", "--source-in-ptx"],
    ] {
        let bound = check_features(&support::nvcc(Path::new(FEATURES), options));
        if options.contains(&"-lineinfo") || options == ["-G"] {
            assert_lines_survive(&bound, "features.cu", line_of_the_store());
        }
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn nvrtc_modules_bind() {
    let toolkit = std::env::var("CUDA_13_DIR").unwrap();
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("nvrtc");
    let paths = [
        format!("-I{toolkit}/include"),
        format!("{toolkit}/lib/libnvrtc.so.13"),
    ];
    support::run(
        Command::new("g++")
            .arg("tests/binder/nvrtc.cpp")
            .args(paths)
            .arg("-o")
            .arg(&program),
    );
    let source = std::fs::File::open(FEATURES).unwrap();
    let ptx = support::run(
        Command::new(program)
            .env("LD_LIBRARY_PATH", format!("{toolkit}/lib"))
            .stdin(source),
    );
    assert!(ptx.ends_with('\0'));
    assert_lines_survive(&check_features(&ptx), "features.cu", line_of_the_store());
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn the_line_tables_of_several_modules_stay_apart() {
    let folder = tempfile::tempdir().unwrap();
    let inlined =
        "static __device__ __forceinline__ unsigned step(unsigned v) { return v * v + 1; }\n";
    // ptxas names the wrong file for a function whose first instruction is an inlined one.
    let files = [
        (
            "main.cu",
            "__device__ unsigned far(unsigned);\n__device__ void f(unsigned i, unsigned* out) { out[i] = far(step(i)); }",
        ),
        (
            "far.cu",
            "\n\n__device__ unsigned far(unsigned v) { return step(v ^ 5); }",
        ),
    ];
    let sources = files.map(|(name, code)| {
        std::fs::write(folder.path().join(name), format!("{inlined}{code}")).unwrap();
        Source::new(
            name,
            support::nvcc(&folder.path().join(name), &["-lineinfo"]),
        )
        .unwrap()
    });
    let kernel = Body::<u32, (Mut<u32>,)>::link(&sources, "f")
        .unwrap()
        .bind(GridStride::default())
        .unwrap();
    assert_lines_survive(kernel.ptx(), "main.cu", 3);
    assert_lines_survive(kernel.ptx(), "far.cu", 4);
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn clang_modules_bind() {
    check_features(include_str!("../bodies/clang.ptx"));
}

const RUSTC: &str = "tests/bodies/rustc.ptx";

fn rustc_saxpy() -> Kernel<usize, (f32, In<f32>, Mut<f32>)> {
    let body = Body::read(RUSTC, "rustc::saxpy").unwrap();
    body.bind(BlockStride::<Flags>::default()).unwrap()
}

#[test]
fn rustc_modules_get_every_rewrite_and_run() {
    let device = Emulator::new();
    let kernel = rustc_saxpy();
    assert_eq!(
        kernel.rewrites().iter().filter(|r| r.is_applied()).count(),
        8
    );
    let mut y = device.upload(&[10.0_f32, 20.0]).unwrap();
    let (saxpy, x) = (
        device.load(&kernel).unwrap(),
        device.upload(&[1.0, 2.0]).unwrap(),
    );
    // SAFETY: the emulator checks every access.
    unsafe { saxpy.launch(2, (3.0, &x, &mut y)) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), [13.0, 26.0]);

    let body = MapBody::<u32, ([f32; 2], i16, In<u8>, Out<f32>)>::read(RUSTC, "on_line").unwrap();
    let on_line = device.load(&body.bind(Map::default()).unwrap()).unwrap();
    let x = device.upload(&[0, 200]).unwrap();
    on_line.map(2, ([0.5, 1.0], -4, &x, &mut y)).unwrap();
    assert_eq!(y.to_vec().unwrap(), [-1.0, 99.0]);
}

type Scale = ([i32; 2], i16, In<i32>, Mut<i32>);

fn llvm_kernel(path: &str) -> Kernel<u32, Scale> {
    Body::read(path, "scale")
        .unwrap()
        .bind(BlockStride::<Flags>::default().block_length(4))
        .unwrap()
}

#[test]
fn llvm_modules_run() {
    let device = Emulator::new();
    let x = device.upload(&(0..50).collect::<Vec<_>>()).unwrap();
    for path in LLVM {
        let mut out = device.zeros(50).unwrap();
        // SAFETY: the emulator checks every access.
        unsafe {
            device
                .load(&llvm_kernel(path))
                .unwrap()
                .launch(Launch::over(50).grid_length(1), ([0, 3], -7, &x, &mut out))
        }
        .unwrap();
        assert_eq!(
            out.to_vec().unwrap(),
            (0..50)
                .map(|i| 3 * i - 7 + 100 * (1 + i % 2))
                .collect::<Vec<_>>(),
            "{path}"
        );
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn llvm_modules_assemble_with_their_lines() {
    assemble(rustc_saxpy().ptx());
    assert_lines_survive(rustc_saxpy().ptx(), "rustc.rs", 37);
    for path in LLVM {
        assemble(llvm_kernel(path).ptx());
        assert_lines_survive(llvm_kernel(path).ptx(), "lib.rs", 12);
    }
}
