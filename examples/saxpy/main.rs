//! Runs the C++ function in `saxpy.cu` at a million positions, on the emulator and with no `unsafe`.

use ptx_stride::{Body, Device, Emulator, ForEach, In, Mut};

const LENGTH: i32 = 1_000_000;

fn main() -> ptx_stride::Result<()> {
    // nvcc -arch=sm_75 -rdc=true -ptx saxpy.cu
    let ptx = include_str!("saxpy.ptx");
    let body = Body::<i32, (f32, In<f32>, Mut<f32>)>::parse(ptx, "saxpy")?;
    let kernel = body.bind(ForEach::default())?;

    // With the `gpu` feature, `Cuda::new(0)?` can take the emulator's place.
    let device = Emulator::new();
    let saxpy = device.load(&kernel)?;
    let x = device.upload(&Vec::from_iter((0..LENGTH).map(|i| i as f32)))?;
    let mut y = device.upload(&vec![1.0; LENGTH as usize])?;
    saxpy.run(LENGTH, (2.0, &x, &mut y))?;

    for (i, result) in (0..LENGTH).zip(y.to_vec()?) {
        assert_eq!(result, (2 * i + 1) as f32, "y[{i}]");
    }
    println!("saxpy: all {LENGTH} results are correct");
    println!("ran on: {}", device.name());

    // `run` checks the body's accesses against the buffers before it launches anything.
    let refusal = saxpy.run(LENGTH + 1, (2.0, &x, &mut y)).unwrap_err();
    println!("one more position is refused: {refusal}");
    Ok(())
}
