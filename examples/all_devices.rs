//! Splits one range over all GPUs, with a thread for each, to integrate 4 / (1 + x²) from 0 to 1.
//!
//! `cargo run --features gpu --example all_devices`, after `scripts/with-test-driver` if there is no
//! GPU.

use std::ops::Range;
use std::thread;

use ptx_stride::{Body, Cuda, Device, GridStride, Kernel, Mut, Result, split};

const STRIPS: u64 = 1_000_003;

/// Adds the area of strip `i` to one of 256 sums, so that few threads meet at an address.
const STRIP: &str = "
.version 7.0
.target sm_75
.address_size 64
.func strip(.reg .b64 i, .reg .f64 width, .reg .b64 sums) {
    .reg .f64 %x, %area;
    .reg .b64 %sum;
    cvt.rn.f64.u64 %x, i;
    add.f64 %x, %x, 0.5;
    mul.f64 %x, %x, width;
    fma.rn.f64 %x, %x, %x, 1.0;
    mul.f64 %area, width, 4.0;
    div.rn.f64 %area, %area, %x;
    and.b64 %sum, i, 255;
    mad.lo.u64 %sum, %sum, 8, sums;
    red.add.f64 [%sum], %area;
    ret;
}";

/// The body gets the positions of `strips` themselves, so it need not know that it has only a share.
fn integrate(
    ordinal: u32,
    kernel: &Kernel<u64, (f64, Mut<f64>)>,
    strips: Range<u64>,
) -> Result<f64> {
    let gpu = Cuda::new(ordinal)?;
    let mut sums = gpu.zeros(256)?;
    // SAFETY: the body adds atomically, to one of the 256 elements.
    unsafe {
        gpu.load(kernel)?
            .launch(strips.clone(), (1.0 / STRIPS as f64, &mut sums))
    }?;
    println!("strips {strips:?} ran on device {ordinal}: {}", gpu.name());
    Ok(sums.to_vec()?.iter().sum())
}

fn main() -> Result<()> {
    let kernel =
        &Body::<u64, (f64, Mut<f64>)>::parse(STRIP, "strip")?.bind(GridStride::default())?;
    let ranges = split(STRIPS, Cuda::count()? as usize)?;
    let area = thread::scope(|scope| {
        let start = |(ordinal, strips)| scope.spawn(move || integrate(ordinal, kernel, strips));
        let shares: Vec<_> = (0..).zip(ranges).map(start).collect();
        shares
            .into_iter()
            .map(|share| share.join().expect("a device's thread panicked"))
            .sum::<Result<f64>>()
    })?;
    // One strip lost or taken twice would be off by more than 1e-6.
    assert!(
        (area - std::f64::consts::PI).abs() < 1e-9,
        "{area} is not π"
    );
    println!("π ≈ {area:.9}");
    Ok(())
}
