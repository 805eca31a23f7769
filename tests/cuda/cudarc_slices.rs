//! Unmodified cudarc beside this crate. The test driver runs only the work that is ordered before a wait,
//! so each result here is wrong if one of the orderings is dropped.

use std::sync::Arc;

use cudarc::driver::{CudaContext, CudaStream};
use ptx_stride::cuda::cudarc;
use ptx_stride::*;

use crate::fixtures::*;

on_any_driver!(
    slices_and_views_are_safe_arguments,
    a_launch_comes_after_cudarcs_work_on_any_stream,
    cudarcs_work_comes_after_a_launch_on_any_stream,
    a_write_comes_after_every_read,
    a_program_that_records_no_events_is_ordered_too,
);

on_the_test_driver!(
    what_is_of_another_context_is_refused,
    a_wait_that_cudarc_could_not_make_stops_the_launch,
    the_context_stays_alive_on_a_device_without_pools,
);

type Axpy = Loaded<Cuda, u32, Saxpy>;

fn open_cudarc(ordinal: usize) -> (Arc<CudaContext>, Cuda, Axpy) {
    let context = CudaContext::new(ordinal).unwrap();
    let gpu = Cuda::from_cudarc(&context).unwrap();
    let axpy = gpu.load(&axpy()).unwrap();
    (context, gpu, axpy)
}

fn streams<const N: usize>(context: &Arc<CudaContext>) -> [Arc<CudaStream>; N] {
    [(); N].map(|()| context.new_stream().unwrap())
}

fn slices_and_views_are_safe_arguments() {
    let (context, _, axpy) = open_cudarc(0);
    let [stream] = streams(&context);
    let x = stream.clone_htod(&[1.0_f32, 2.0, 3.0, 4.0]).unwrap();
    let mut y = stream.alloc_zeros::<f32>(4).unwrap();
    axpy.map(4, (1.0, &x, &mut y)).unwrap();
    axpy.map(2, (10.0, x.slice(2..), y.slice_mut(1..3)))
        .unwrap();
    let (low, mut high) = y.split_at_mut(3);
    axpy.map(1, (100.0, &low, &mut high)).unwrap();
    let short = axpy.map(4, (1.0, &x.slice(1..), &mut y));
    refused(short, ErrorKind::Launch, &["which has 3 elements"]);
    assert_eq!(stream.clone_dtoh(&y).unwrap(), [1.0, 32.0, 43.0, 104.0]);
}

fn a_launch_comes_after_cudarcs_work_on_any_stream() {
    let (context, gpu, axpy) = open_cudarc(0);
    let [own, writer, reader, other] = streams(&context);
    let ours = gpu.new_stream().unwrap();
    for way in 0..5 {
        let mut x = own.alloc_zeros::<f32>(1).unwrap();
        let mut y = own.clone_htod(&[10.0_f32]).unwrap();
        // One write and one read that only the slices' events know of.
        writer.memcpy_htod(&[1.0], &mut x).unwrap();
        let y_before = reader.clone_dtod(&y).unwrap();
        let args = (2.0, &x, &mut y);
        match way {
            0 => axpy.map(1, args),
            1 => gpu.scope_on(&own, |scope| scope.map(&axpy, 1, args)),
            2 => gpu.scope_on(&other, |scope| scope.map(&axpy, 1, args)),
            3 => gpu.scope_on(&context.per_thread_stream(), |scope| {
                scope.map(&axpy, 1, args)
            }),
            _ => gpu.scope_on(&ours, |scope| {
                scope.map(&axpy, 1, (2.0, args.1, scope.lend(args.2)?))
            }),
        }
        .unwrap();
        assert_eq!(own.clone_dtoh(&y).unwrap(), [12.0], "way {way}");
        assert_eq!(own.clone_dtoh(&y_before).unwrap(), [10.0], "way {way}");
    }
}

fn cudarcs_work_comes_after_a_launch_on_any_stream() {
    let (context, _, axpy) = open_cudarc(0);
    let [own, other, later] = streams(&context);
    for stream in [&own, &other] {
        let mut x = own.clone_htod(&[1.0_f32]).unwrap();
        let mut y = own.clone_htod(&[10.0_f32]).unwrap();
        unsafe { axpy.enqueue(stream, 1, (2.0, &x, &mut y)) }.unwrap();
        assert_eq!(later.clone_dtoh(&y).unwrap(), [12.0]);

        unsafe { axpy.enqueue(stream, 1, (3.0, &x, &mut y)) }.unwrap();
        later.memset_zeros(&mut x).unwrap();
        later.synchronize().unwrap();
        assert_eq!(own.clone_dtoh(&y).unwrap(), [15.0]);
    }
}

/// A slice has one event for its reads, which the second launch records anew.
fn a_write_comes_after_every_read() {
    let (context, _, axpy) = open_cudarc(0);
    let [own, first, second] = streams(&context);
    let mut x = own.clone_htod(&[1.0_f32]).unwrap();
    let [mut y, mut z] = [(); 2].map(|()| own.alloc_zeros::<f32>(1).unwrap());
    unsafe { axpy.enqueue(&first, 1, (2.0, &x, &mut y)) }.unwrap();
    unsafe { axpy.enqueue(&second, 1, (3.0, &x, &mut z)) }.unwrap();
    own.memset_zeros(&mut x).unwrap();
    own.synchronize().unwrap();
    let results = [&y, &z].map(|result| own.clone_dtoh(result).unwrap()[0]);
    assert_eq!(results, [2.0, 3.0]);
}

fn a_program_that_records_no_events_is_ordered_too() {
    let (context, _, axpy) = open_cudarc(0);
    unsafe { context.disable_event_tracking() };
    let [own, other] = streams(&context);
    let x = own.clone_htod(&[1.0_f32]).unwrap();
    let mut y = own.clone_htod(&[10.0_f32]).unwrap();
    axpy.map(1, (2.0, &x, &mut y)).unwrap();
    unsafe { axpy.enqueue(&other, 1, (3.0, &x, &mut y)) }.unwrap();
    assert_eq!(own.clone_dtoh(&y).unwrap(), [15.0]);
}

fn what_is_of_another_context_is_refused(_: &TestDriver) {
    let (far_context, far, far_axpy) = open_cudarc(1);
    let far_stream = far_context.default_stream();
    let mut far_y = far_stream.alloc_zeros::<f32>(1).unwrap();
    let (context, gpu, axpy) = open_cudarc(0);
    let (x, mut y) = (gpu.zeros(1).unwrap(), gpu.zeros(1).unwrap());
    let launch = ErrorKind::Launch;
    refused(
        axpy.map(1, (1.0, &x, &mut far_y)),
        launch,
        &["argument 3", "on another device"],
    );

    // The default streams of the two contexts have the same handle.
    let result = unsafe { axpy.enqueue(&far_stream, 1, (1.0, &x, &mut y)) };
    refused(result, launch, &["belongs to another context"]);
    let far_x = far.zeros(1).unwrap();
    let result = gpu.scope_on(&context.default_stream(), |scope| {
        far_axpy.map(1, (1.0, &far_x, scope.lend(&mut y)?))
    });
    refused(result, launch, &["lent to the scope of another stream"]);
}

fn a_wait_that_cudarc_could_not_make_stops_the_launch(driver: &TestDriver) {
    let (context, _, axpy) = open_cudarc(0);
    let [stream] = streams(&context);
    let x = stream.clone_htod(&[1.0_f32]).unwrap();
    let mut y = stream.alloc_zeros::<f32>(1).unwrap();
    driver.set("fail=cuStreamWaitEvent:999:1");
    refused(
        axpy.map(1, (1.0, &x, &mut y)),
        ErrorKind::Device,
        &["code 999", "check_err"],
    );
    assert_eq!(driver.count("cuLaunchKernel"), 0);
    let cudarcs = context.check_err().map_err(Error::from);
    refused(
        cudarcs,
        ErrorKind::Device,
        &["cudarc failed", "CUDA_ERROR_UNKNOWN"],
    );
}

fn the_context_stays_alive_on_a_device_without_pools(_: &TestDriver) {
    let (context, gpu, axpy) = open_cudarc(1);
    let x = context
        .new_stream()
        .unwrap()
        .clone_htod(&[4.0_f32])
        .unwrap();
    let mut y = gpu.zeros(1).unwrap();
    axpy.map(1, (2.0, &x, &mut y)).unwrap();
    drop((context, gpu, axpy, x));
    assert_eq!(y.to_vec().unwrap(), [8.0]);
}
