//! Puts one loop into a program that already uses cust. The program keeps its context, its stream and
//! its buffers, and its own kernel runs before ours on the same stream.
//!
//! `cargo run --features cuda --example in_cust_program`, after `scripts/with-test-driver` if there is
//! no GPU.

use cust::prelude::*;
use ptx_stride::cuda::cust;
use ptx_stride::{Body, Cuda, Device as _, ForEach, In, Mut};

const BLOCKS: u32 = 400;
const THREADS: u32 = 256;
const LENGTH: u32 = BLOCKS * THREADS;

/// The program's own kernel: `x[i] = i`.
const IOTA: &str = "
.version 7.0
.target sm_75
.address_size 64
.visible .entry iota(.param .u64 x) {
    .reg .u32 %block, %threads, %i;
    .reg .u64 %address;
    .reg .f32 %value;
    mov.u32 %block, %ctaid.x;
    mov.u32 %threads, %ntid.x;
    mov.u32 %i, %tid.x;
    mad.lo.u32 %i, %block, %threads, %i;
    ld.param.u64 %address, [x];
    mad.wide.u32 %address, %i, 4, %address;
    cvt.rn.f32.u32 %value, %i;
    st.f32 [%address], %value;
    ret;
}";

fn main() -> ptx_stride::Result<()> {
    // The program as it was.
    let context = cust::quick_init()?;
    let stream = Stream::new(StreamFlags::DEFAULT, None)?;
    let module = Module::from_ptx(IOTA, &[])?;
    let x = DeviceBuffer::<f32>::zeroed(LENGTH as usize)?;
    let mut y = DeviceBuffer::from_slice(&vec![1.0_f32; LENGTH as usize])?;
    // SAFETY: the kernel takes one pointer, and `x` has an element for each thread.
    unsafe { launch!(module.iota<<<BLOCKS, THREADS, 0, stream>>>(x.as_device_ptr())) }?;

    // The new loop.
    let gpu = Cuda::from_context(&context)?;
    // nvcc -arch=sm_75 -rdc=true -ptx saxpy.cu
    let ptx = include_str!("saxpy.ptx");
    let body = Body::<i32, (f32, In<f32>, Mut<f32>)>::parse(ptx, "saxpy")?;
    let saxpy = gpu.load(&body.bind(ForEach::default())?)?;
    gpu.scope(&stream, |scope| {
        scope.run(&saxpy, LENGTH as i32, (2.0, &x, &mut y))
    })?;

    // The program again.
    let expected: Vec<f32> = (0..LENGTH).map(|i| (2 * i + 1) as f32).collect();
    assert!(y.as_host_vec()? == expected, "y is not 2x + 1");
    println!("{LENGTH} elements are right, on {}", gpu.name());
    Ok(())
}
