//! Binds a saxpy that nvcc compiled to the tuned block-stride loop, and runs that PTX on the emulator.

use ptx_stride::{BlockStride, Body, Device, Emulator, Flags, In, Mut};

const LENGTH: u32 = 1_000_000;

fn main() -> ptx_stride::Result<()> {
    let ptx = include_str!("../tests/bodies/saxpy.ptx");
    let body = Body::<u32, (f32, In<f32>, Mut<f32>)>::parse(ptx, "saxpy_u32")?;
    let kernel = body.bind(BlockStride::<Flags>::default().serialization(8))?;

    let device = Emulator::new();
    let saxpy = device.load(&kernel)?;
    let x = device.upload(&Vec::from_iter((0..LENGTH).map(|i| i as f32)))?;
    let mut y = device.upload(&vec![1.0; LENGTH as usize])?;
    // SAFETY: saxpy touches only `x[i]` and `y[i]`, and both buffers have `LENGTH` elements.
    unsafe { saxpy.launch(LENGTH, (2.0, &x, &mut y))? };

    for (i, result) in (0..LENGTH).zip(y.to_vec()?) {
        assert_eq!(result, (2 * i + 1) as f32, "y[{i}]");
    }
    let geometry = saxpy.geometry(LENGTH)?;
    println!("saxpy: all {LENGTH} results are correct");
    println!("ran on: {}", device.name());
    println!(
        "kernel: {}, {} blocks of {} threads",
        kernel.entry(),
        geometry.grid_length,
        geometry.block_length
    );
    Ok(())
}
