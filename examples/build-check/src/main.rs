//! Lists the machine code that the build script embedded. With `--features cuda`, also runs it.

mod kernel;

mod embedded {
    include!(concat!(env!("OUT_DIR"), "/saxpy/embed.rs"));
}

fn main() -> ptx_stride::Result<()> {
    let kernel = kernel::saxpy()?;
    assert_eq!(kernel.ptx(), embedded::PTX);
    println!("{} is within its budget", embedded::ENTRY);
    for (architecture, cubin) in embedded::CUBINS {
        println!("{architecture}: a cubin of {} bytes", cubin.len());
    }
    #[cfg(feature = "cuda")]
    run(&kernel)?;
    Ok(())
}

#[cfg(feature = "cuda")]
fn run(kernel: &ptx_stride::Kernel<u32, kernel::Arguments>) -> ptx_stride::Result<()> {
    use ptx_stride::{Cuda, Device};

    let gpu = Cuda::new(0)?;
    let mut cubins = embedded::CUBINS.iter();
    let (form, saxpy) = match cubins.find(|(name, _)| *name == gpu.architecture()) {
        // SAFETY: the bytes are as ptxas wrote them from this kernel's PTX.
        Some((_, cubin)) => ("cubin", unsafe { gpu.load_cubin(kernel, cubin) }?),
        None => ("PTX", gpu.load(kernel)?),
    };
    let x = gpu.upload(&[1.0_f32, 2.0, 3.0])?;
    let mut y = gpu.upload(&[10.0_f32, 20.0, 30.0])?;
    // SAFETY: the body accesses only element `i` of each buffer, and both have 3.
    unsafe { saxpy.launch(3, (2.0, &x, &mut y)) }?;
    assert_eq!(y.to_vec()?, [12.0, 24.0, 36.0]);
    println!("the {form} ran on {}", gpu.name());
    Ok(())
}
