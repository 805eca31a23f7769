//! What a GPU adds for a user's own `.entry`. What such a kernel computes is in `tests/behaviour`.

use ptx_stride::cuda::Region;
use ptx_stride::*;

use crate::fixtures::*;
use crate::support::assemble_with;

on_the_test_driver!(
    launches_on_a_stream_follow_each_other,
    a_writable_buffer_overlaps_no_other,
    only_the_kernels_own_cubin_is_loaded,
);

fn reverse() -> EntryPoint<(In<u32>, Mut<u32>)> {
    EntryPoint::read("tests/bodies/whole.ptx", "reverse").unwrap()
}

fn threads(count: u32) -> Grid {
    Grid::new(1, count).shared_bytes(4 * count)
}

fn launches_on_a_stream_follow_each_other(_: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let stream = gpu.new_stream().unwrap();
    let kernel = gpu.load_whole(&reverse().bind().unwrap()).unwrap();
    let from = gpu.upload(&[1, 2, 3, 4]).unwrap();
    let (mut between, mut to) = (gpu.zeros(4).unwrap(), gpu.zeros(4).unwrap());
    let outcome = gpu.scope_on(&stream, |scope| unsafe {
        let between = scope.lend(&mut between)?;
        // More shared memory than a kernel gets without opting in.
        scope.launch_whole(&kernel, threads(4).shared_bytes(60_000), (&from, between))?;
        scope.launch_whole(&kernel, threads(3), (between, &mut to))
    });
    outcome.unwrap();
    assert_eq!(to.to_vec().unwrap(), [2, 3, 4, 0]);

    unsafe { kernel.enqueue(&stream, threads(2), (&from, &mut to)) }.unwrap();
    stream.synchronize().unwrap();
    assert_eq!(to.to_vec().unwrap(), [2, 1, 4, 0]);

    let foreign = Cuda::new(1).unwrap().new_stream().unwrap();
    let outcome = unsafe { kernel.enqueue(&foreign, threads(2), (&from, &mut to)) };
    refused(outcome, ErrorKind::Launch, &["stream"]);
}

fn a_writable_buffer_overlaps_no_other(driver: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let kernel = gpu.load_whole(&reverse().bind().unwrap()).unwrap();
    let buffer = gpu.zeros::<u32>(8).unwrap();
    let at = |offset: u64| unsafe { Region::<u32>::from_raw_parts(buffer.address() + offset, 4) };
    for (offset, cause) in [(12, "overlap by 4 bytes"), (18, "not aligned to 4")] {
        let outcome = unsafe { kernel.launch(threads(4), (at(0), at(offset))) };
        refused(
            outcome,
            ErrorKind::Launch,
            &["argument 2 (Mut<u32>)", cause],
        );
    }
    assert_eq!(driver.count("cuLaunchKernel"), 0);
    unsafe { kernel.launch(threads(4), (at(0), at(16))) }.unwrap();
}

fn only_the_kernels_own_cubin_is_loaded(_: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let [kernel, other] = [reverse(), reverse().with_block(3)].map(|entry| entry.bind().unwrap());
    let cubin = assemble_with(
        "PTXAS",
        kernel.ptx(),
        &["-lineinfo", "-arch", &gpu.architecture()],
    );
    let stale = unsafe { gpu.load_whole_cubin(&other, &cubin) };
    refused(stale, ErrorKind::Device, &["other PTX"]);

    let loaded = unsafe { gpu.load_whole_cubin(&kernel, &cubin) }.unwrap();
    let (from, mut to) = (gpu.upload(&[1, 2, 3]).unwrap(), gpu.zeros(3).unwrap());
    unsafe { loaded.launch(threads(3), (&from, &mut to)) }.unwrap();
    assert_eq!(to.to_vec().unwrap(), [3, 2, 1]);
}
