//! Whose context is current, how long it lives, and work from several threads on two devices.

use std::thread;

use cust::context::legacy;
use ptx_stride::*;

use crate::fixtures::*;

on_the_test_driver!(
    devices_say_what_they_are,
    the_threads_own_context_is_left_alone,
    buffers_and_kernels_keep_their_context_alive,
    any_context_can_be_borrowed,
    threads_share_kernels_on_two_devices,
);

static_assertions::assert_impl_all!(Cuda: Send, Sync, Clone);
static_assertions::assert_impl_all!(Buffer<Cuda, f32>: Send, Sync);
static_assertions::assert_impl_all!(Loaded<Cuda, u32, Saxpy>: Send, Sync);

fn devices_say_what_they_are(_: &TestDriver) {
    assert_eq!(Cuda::count().unwrap(), 2);
    for (ordinal, architecture) in [(0, "sm_90"), (1, "sm_80")] {
        let (_context, gpu) = open(ordinal);
        assert_eq!(
            (gpu.ordinal(), &*gpu.architecture()),
            (ordinal, architecture)
        );
        assert!(gpu.name().contains("emulator"), "{gpu:?}");
    }
}

fn the_threads_own_context_is_left_alone(_: &TestDriver) {
    let use_device_0 = || {
        let gpu = Cuda::new(0).unwrap();
        check_saxpy(&gpu, &gpu.load(&saxpy()).unwrap()).unwrap();
        gpu.zeros::<u8>(1 << 40).unwrap_err();
    };
    use_device_0();
    assert!(current_context().is_null());
    let (context, _) = open(1);
    use_device_0();
    assert_eq!(current_context(), context.as_raw());
}

fn buffers_and_kernels_keep_their_context_alive(driver: &TestDriver) {
    let before = driver.live_objects();
    let (context, gpu) = open(0);
    let axpy = gpu.load(&axpy()).unwrap();
    let (x, mut y) = (gpu.upload(&[1.0]).unwrap(), gpu.upload(&[2.0]).unwrap());
    drop((context, gpu));
    axpy.map(1, (3.0, &x, &mut y)).unwrap();
    drop((axpy, x));
    assert_eq!(driver.live_objects() - before, 2, "a context and a buffer");
    assert_eq!(
        thread::spawn(move || y.to_vec()).join().unwrap().unwrap(),
        [5.0]
    );
}

fn any_context_can_be_borrowed(driver: &TestDriver) {
    let _context = push_own_context(1);
    let gpu = unsafe { Cuda::from_raw_context(current_context()) }.unwrap();
    legacy::ContextStack::pop().unwrap();
    assert_eq!(gpu.ordinal(), 1);
    check_saxpy(&gpu, &gpu.load(&saxpy()).unwrap()).unwrap();
    assert_eq!(driver.count("cuDevicePrimaryCtxRetain"), 0);

    let null = unsafe { Cuda::from_raw_context(std::ptr::null_mut()) };
    refused(null, ErrorKind::Device, &["null"]);
}

fn threads_share_kernels_on_two_devices(driver: &TestDriver) {
    let devices = [0, 1].map(|ordinal| {
        let (_context, gpu) = open(ordinal);
        (
            gpu.load(&axpy()).unwrap(),
            gpu.upload(&[1.0; 300]).unwrap(),
            new_stream(),
            gpu,
        )
    });
    let work = |factor: f32| {
        let mut sums = devices.each_ref().map(|(.., gpu)| gpu.zeros(300).unwrap());
        for _ in 0..10 {
            for ((axpy, x, stream, gpu), y) in devices.iter().zip(&mut sums) {
                axpy.map(300, (factor, x, &mut *y)).unwrap();
                gpu.scope(stream, |scope| scope.map(axpy, 300, (factor, x, y)))
                    .unwrap();
            }
        }
        for y in sums {
            assert_eq!(y.to_vec().unwrap(), [20.0 * factor; 300]);
        }
        assert!(current_context().is_null());
        assert_eq!(driver.count("misuses"), 0);
    };
    thread::scope(|scope| {
        for factor in [1.0, 2.0, 3.0, 4.0] {
            scope.spawn(move || work(factor));
        }
    });
}
