//! The frame that each test runs in, and the kernels that many share.

use std::fmt::Debug;
use std::sync::{Mutex, PoisonError};

use cust::context::{Context, legacy};
use cust::stream::{Stream, StreamFlags};
pub use ptx_stride::cuda::cust;
use ptx_stride::*;

pub use crate::control::TestDriver;

/// Tests take turns, since they share the primary contexts.
static TURN: Mutex<()> = Mutex::new(());

pub fn run_on_any_driver(test: fn()) {
    if TestDriver::open().is_some() {
        return run(|_| test());
    }
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    test();
}

/// Each test must leave nothing behind, and break no rule of the API unless it is a test of the rules.
pub fn run(test: impl Fn(&TestDriver) + Sync) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let driver =
        TestDriver::open().expect("this is not the test driver; use scripts/with-test-driver");
    // A new thread has no settings, no counts and no context.
    let before = driver.live_objects();
    let misuses = std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            test(&driver);
            driver.count("misuses") - crate::strictness::DELIBERATE_MISUSES.get()
        });
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    assert_eq!(misuses, 0, "calls broke the rules of the API");
    assert_eq!(driver.live_objects(), before, "something leaked");
}

pub type Saxpy = (f32, In<f32>, Mut<f32>);

const SAXPY: &str = "tests/bodies/saxpy.ptx";

pub fn saxpy_body() -> Body<u32, Saxpy> {
    Body::read(SAXPY, "saxpy_u32").unwrap()
}

pub fn saxpy() -> Kernel<u32, Saxpy> {
    saxpy_body().bind(GridStride::default()).unwrap()
}

pub fn axpy() -> Kernel<u32, Saxpy> {
    let body = MapBody::read(SAXPY, "axpy").unwrap();
    body.bind(Map::default()).unwrap()
}

/// Launches `y += 2x` with new buffers and checks the result.
pub fn check_saxpy(gpu: &Cuda, loaded: &Loaded<Cuda, u32, Saxpy>) -> Result<()> {
    let (x, mut y) = (gpu.upload(&[1.0, 2.0, 3.0])?, gpu.upload(&[10.0; 3])?);
    unsafe { loaded.launch(3, (2.0, &x, &mut y)) }?;
    assert_eq!(y.to_vec()?, [12.0, 14.0, 16.0]);
    Ok(())
}

/// cust's context on a device, made current, and ours from it.
pub fn open(ordinal: u32) -> (Context, Cuda) {
    cust::init(cust::CudaFlags::empty()).unwrap();
    let context = Context::new(cust::device::Device::get_device(ordinal).unwrap()).unwrap();
    let gpu = Cuda::from_context(&context).unwrap();
    (context, gpu)
}

/// A context that is not a primary one.
pub fn push_own_context(ordinal: u32) -> legacy::Context {
    cust::init(cust::CudaFlags::empty()).unwrap();
    let device = cust::device::Device::get_device(ordinal).unwrap();
    legacy::Context::create_and_push(legacy::ContextFlags::SCHED_AUTO, device).unwrap()
}

pub fn new_stream() -> Stream {
    Stream::new(StreamFlags::DEFAULT, None).unwrap()
}

pub fn current_context() -> cust::sys::CUcontext {
    let mut context = std::ptr::null_mut();
    let code = unsafe { cust::sys::cuCtxGetCurrent(&raw mut context) };
    assert_eq!(code as u32, 0);
    context
}

/// The error that a result must be, with each of these in its message.
#[track_caller]
pub fn refused<T: Debug>(result: Result<T>, kind: ErrorKind, words: &[&str]) -> Error {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    for words in words {
        assert!(
            error.to_string().contains(words),
            "no `{words}` in: {error}"
        );
    }
    error
}
