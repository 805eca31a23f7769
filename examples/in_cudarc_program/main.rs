//! Puts one loop into a program that already uses cudarc. The program keeps its context, its stream and
//! its slices, and nothing here is `unsafe`.
//!
//! `cargo run --features cudarc --example in_cudarc_program`, after `scripts/with-test-driver` if there
//! is no GPU.

use cudarc::driver::CudaContext;
use ptx_stride::cuda::cudarc;
use ptx_stride::{Cuda, Device, In, Map, MapBody, Mut};

const LENGTH: u32 = 100_000;

fn main() -> ptx_stride::Result<()> {
    // The program as it was. Its copies may still be queued on its stream.
    let context = CudaContext::new(0)?;
    let stream = context.new_stream()?;
    let x = stream.clone_htod(&(0..LENGTH).map(|i| i as f32).collect::<Vec<_>>())?;
    let mut y = stream.clone_htod(&vec![1.0_f32; LENGTH as usize])?;

    // The new loop.
    let gpu = Cuda::from_cudarc(&context)?;
    // nvcc -arch=sm_75 -rdc=true -ptx axpy.cu
    let ptx = include_str!("axpy.ptx");
    let body = MapBody::<u32, (f32, In<f32>, Mut<f32>)>::parse(ptx, "axpy")?;
    let axpy = gpu.load(&body.bind(Map::default())?)?;
    axpy.map(LENGTH, (2.0, &x, &mut y))?;
    // The same on the program's own stream.
    gpu.scope_on(&stream, |scope| scope.map(&axpy, LENGTH, (3.0, &x, &mut y)))?;

    // The program again.
    let expected: Vec<f32> = (0..LENGTH).map(|i| (5 * i + 1) as f32).collect();
    assert!(stream.clone_dtoh(&y)? == expected, "y is not 5x + 1");
    println!("{LENGTH} elements are right, on {}", gpu.name());
    Ok(())
}
