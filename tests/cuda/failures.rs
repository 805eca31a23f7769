//! Whatever the driver answers, the error can be read and nothing is lost.

use ptx_stride::cuda::Timer;
use ptx_stride::*;

use crate::rig::*;

on_the_test_driver!(
    no_device_is_an_error,
    a_driver_that_cannot_start_says_why,
    out_of_memory_gives_the_sizes,
    a_code_from_the_future_is_printed,
    any_call_may_fail,
);

const DEVICE: ErrorKind = ErrorKind::Device;

fn no_device_is_an_error(driver: &TestDriver) {
    refused(Cuda::new(2), DEVICE, &["no CUDA device 2", "offers 2"]);
    refused(Cuda::new(u32::MAX), DEVICE, &["no CUDA device 4294967295"]);
    driver.set("devices=0");
    refused(
        Cuda::new(0),
        DEVICE,
        &["cannot find a CUDA device", "CUDA_ERROR_NO_DEVICE"],
    );
    refused(Cuda::count(), DEVICE, &["cannot find a CUDA device"]);
}

fn a_driver_that_cannot_start_says_why(driver: &TestDriver) {
    for (code, words) in [
        (34, "stub library"),
        (803, "differ in version"),
        (999, "cannot start the NVIDIA driver"),
    ] {
        driver.set(&format!("fail=cuInit:{code}"));
        refused(Cuda::new(0), DEVICE, &[words, &format!("code {code}")]);
    }
}

fn out_of_memory_gives_the_sizes(_: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let kept = gpu.upload(&[7_u8; 592]).unwrap();
    let words = [
        "out of memory",
        "17179869184 bytes",
        "8589934000 of 8589934592 are free",
    ];
    refused(gpu.zeros::<f32>(1 << 32), DEVICE, &words);
    assert_eq!(kept.to_vec().unwrap(), [7; 592]);
}

/// cust's enum has no value for these.
fn a_code_from_the_future_is_printed(driver: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let saxpy = gpu.load(&saxpy()).unwrap();
    for code in [914, 12345, u32::MAX] {
        driver.set(&format!("fail=cuLaunchKernel:{code}"));
        let words = format!("unknown CUDA error code {code}, from cuLaunchKernel");
        refused(check_saxpy(&gpu, &saxpy), DEVICE, &[&words]);
    }
    // Even the look-up of the words may fail.
    driver.set("fail=*:2");
    refused(gpu.zeros::<u8>(1), DEVICE, &["code 2"]);
    driver.set("");
}

/// Fails each call of a program in turn.
fn any_call_may_fail(driver: &TestDriver) {
    const CODE: u32 = 4242;
    let (context, _) = open(0);
    let (stream, kernel) = (new_stream(), axpy());
    let program = || -> Result<Vec<f32>> {
        let gpu = Cuda::from_context(&context)?;
        let axpy = gpu.load(&kernel)?;
        let (x, mut y, mut z) = (gpu.upload(&[1.0, 2.0])?, gpu.zeros(2)?, gpu.zeros(2)?);
        let raw_x = unsafe { cuda::Region::from_raw_parts(x.address(), 2) };
        axpy.map(
            Launch::over(2).shared_bytes(100 << 10),
            (2.0, raw_x, &mut y),
        )?;
        gpu.scope(&stream, |scope| scope.map(&axpy, 2, (3.0, &x, &mut y)))?;
        Timer::on(&gpu, &stream).time_copy(1, &y, &mut z)?;
        z.to_vec()
    };
    let [calls] = driver.counts(["*"], || assert_eq!(program().unwrap(), [5.0, 10.0]));
    let mut errors = 0;
    for call in 1..=calls {
        let before = driver.live_objects();
        driver.set(&format!("fail=*:{CODE}:{call}"));
        let result = program();
        driver.set("");
        match result {
            // A destructor has nobody to tell, and loses only what it was to free.
            Ok(values) => {
                assert_eq!(values, [5.0, 10.0], "call {call}");
                assert!(driver.live_objects() <= before + 1, "call {call}");
            }
            Err(error) => {
                errors += 1;
                refused::<()>(Err(error), DEVICE, &[&format!("code {CODE}, from cu")]);
                assert_eq!(driver.live_objects(), before, "call {call}");
            }
        }
        // A kernel left waiting would now fault on its freed buffers.
        cust::context::CurrentContext::synchronize().unwrap();
        assert_eq!(current_context(), context.as_raw(), "call {call}");
    }
    // Three buffers and a module, each entered and freed; two events; the context.
    assert_eq!(calls - errors, 4 * 2 + 2 + 1);
    // This is the count that the failed release kept.
    unsafe { cust::sys::cuDevicePrimaryCtxRelease_v2(0) };
}
