//! This crate's own stream, and scopes and timers that return the caller's error type.

use ptx_stride::cuda::{GpuStream, Scope, Timer};
use ptx_stride::*;

use crate::fixtures::*;

on_any_driver!(
    launches_need_no_other_library,
    a_scope_and_a_timer_return_the_callers_error,
);

on_the_test_driver!(a_stream_keeps_to_its_context_and_keeps_that_alive);

static_assertions::assert_impl_all!(GpuStream: Send, Sync);
static_assertions::assert_impl_all!(Scope<'static, 'static>: Send, Sync);
static_assertions::assert_impl_all!(Timer<'static>: Send, Sync);

fn launches_need_no_other_library() {
    let gpu = Cuda::new(0).unwrap();
    let (axpy, stream) = (gpu.load(&axpy()).unwrap(), gpu.new_stream().unwrap());
    let (x, mut y) = (gpu.upload(&[1.0, 2.0]).unwrap(), gpu.zeros(2).unwrap());
    gpu.scope_on(&stream, |scope| {
        let y = scope.lend(&mut y)?;
        scope.map(&axpy, 2, (1.0, &x, y))?;
        scope.map(&axpy, 2, (10.0, &x, y))
    })
    .unwrap();
    // A copy comes after the stream's work by itself.
    unsafe { axpy.enqueue(&stream, 2, (100.0, &x, &mut y)) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), [111.0, 222.0]);

    // This kernel would fault on the test driver if it ran after its input is freed.
    unsafe { axpy.enqueue(stream.as_raw(), 2, (1000.0, &x, &mut y)) }.unwrap();
    stream.synchronize().unwrap();
    drop(x);
    assert_eq!(y.to_vec().unwrap(), [1111.0, 2222.0]);
}

#[derive(Debug, PartialEq)]
enum Mine {
    Diverged,
    Gpu(ErrorKind),
}

impl From<Error> for Mine {
    fn from(error: Error) -> Self {
        Self::Gpu(error.kind())
    }
}

fn a_scope_and_a_timer_return_the_callers_error() {
    let gpu = Cuda::new(0).unwrap();
    let (axpy, stream) = (gpu.load(&axpy()).unwrap(), gpu.new_stream().unwrap());
    let (x, mut y) = (gpu.upload(&[1.0]).unwrap(), gpu.zeros(1).unwrap());
    for (length, error) in [(1, Mine::Diverged), (2, Mine::Gpu(ErrorKind::Launch))] {
        let result = gpu.scope_on(&stream, |scope| {
            scope.map(&axpy, length, (2.0, &x, &mut y))?;
            Err::<(), _>(Mine::Diverged)
        });
        assert_eq!(result.as_ref(), Err(&error));
        let result = Timer::on_stream(&gpu, &stream).try_time(5, || {
            unsafe { axpy.enqueue(&stream, length, (3.0, &x, &mut y)) }?;
            Err(Mine::Diverged)
        });
        assert_eq!(result, Err(error));
    }
    assert_eq!(y.to_vec().unwrap(), [5.0]);
}

fn a_stream_keeps_to_its_context_and_keeps_that_alive(_: &TestDriver) {
    let far_stream = Cuda::new(1).unwrap().new_stream().unwrap();
    far_stream.synchronize().unwrap();
    let gpu = Cuda::new(0).unwrap();
    let axpy = gpu.load(&axpy()).unwrap();
    let (x, mut y) = (gpu.zeros(1).unwrap(), gpu.zeros(1).unwrap());
    for result in [
        gpu.scope_on(&far_stream, |_| Ok(())),
        Timer::on_stream(&gpu, &far_stream)
            .time_copy(1, &x, &mut y)
            .map(drop),
        unsafe { axpy.enqueue(&far_stream, 1, (1.0, &x, &mut y)) },
    ] {
        refused(result, ErrorKind::Launch, &["belongs to another context"]);
    }
    assert!(current_context().is_null());
}
