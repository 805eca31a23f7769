//! Timing work on a stream with CUDA events.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Pod;
use cust::stream::Stream;

use super::Cuda;
use super::context::{Context, DEFAULT_STREAM};
use super::driver::{call, query};
use super::sys::{self, CUevent, CUstream};
use crate::backend::Lent;
use crate::plan::RawArg;
use crate::{Buffer, Error, ErrorKind, Result};

/// Times work by the GPU's own clock. Its methods have the shape that criterion's `iter_custom` wants.
///
/// ```
/// # use ptx_stride::{*, cuda::Timer};
/// # fn run(gpu: Cuda, saxpy: Loaded<Cuda, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<Cuda, f32>, mut y: Buffer<Cuda, f32>) -> Result<()> {
/// let timer = Timer::new(&gpu);
/// let stream = timer.stream();
/// let total = timer.time(100, || unsafe { saxpy.enqueue(stream, 1000, (2.0, &x, &mut y)) })?;
/// # Ok(()) }
/// ```
pub struct Timer<'a> {
    context: Arc<Context>,
    stream: Option<&'a Stream>,
}

impl<'a> Timer<'a> {
    /// Times the default stream of the device's context.
    pub fn new(device: &Cuda) -> Self {
        Self {
            context: Arc::clone(&device.context),
            stream: None,
        }
    }

    /// Times one of cust's streams.
    pub fn on(device: &Cuda, stream: &'a Stream) -> Self {
        Self {
            stream: Some(stream),
            ..Self::new(device)
        }
    }

    /// The stream that is timed, for [`Loaded::enqueue`](crate::Loaded::enqueue).
    pub fn stream(&self) -> CUstream {
        self.stream.map_or(DEFAULT_STREAM, Stream::as_inner)
    }

    /// Calls `enqueue` `iterations` times between two events, waits, and gives the time between them.
    /// `enqueue` puts any work on the timer's stream, through this crate or through cust, with the
    /// device's context current.
    ///
    /// The time includes any in which the GPU waits for the host, so a kernel shorter than a launch
    /// measures the launch.
    ///
    /// # Errors
    /// The first error of `enqueue`, after waiting for the work before it; or if the device fails.
    pub fn time<E>(
        &self,
        iterations: u64,
        mut enqueue: impl FnMut() -> Result<(), E>,
    ) -> Result<Duration>
    where
        Error: From<E>,
    {
        let (context, stream) = (&*self.context, self.stream());
        let _current = context.enter()?;
        // SAFETY: the stream is borrowed, or is the default one.
        unsafe { context.check_stream(stream) }?;
        let (start, end) = (Event::new(context)?, Event::new(context)?);
        start.record(stream)?;
        let enqueued = (0..iterations).try_for_each(|_| enqueue());
        // `enqueue` may have left another context current.
        let recorded = context.enter().and_then(|_current| end.record(stream));
        // SAFETY: as above.
        let waited = unsafe { context.wait(stream) };
        enqueued?;
        recorded.and(waited)?;
        end.since(&start)
    }

    /// Times `iterations` device-to-device copies: the ceiling for a kernel that is bound by memory. Each
    /// moves twice the bytes of a buffer, once in and once out.
    ///
    /// # Errors
    /// If the lengths differ, a buffer is on another device, or the device fails.
    pub fn time_copy<T: Pod>(
        &self,
        iterations: u64,
        from: &Buffer<Cuda, T>,
        to: &mut Buffer<Cuda, T>,
    ) -> Result<Duration> {
        if from.len() != to.len() {
            let message = format!(
                "cannot copy {} elements to a buffer of {}",
                from.len(),
                to.len()
            );
            return Err(Error::new(ErrorKind::Launch, message));
        }
        let (context, stream) = (&*self.context, self.stream());
        let _current = context.enter()?;
        for (argument, raw) in [(2, from.raw()), (3, to.raw())] {
            if let RawArg::Buffer {
                address,
                bytes,
                origin,
            } = raw
            {
                let buffer = Lent {
                    argument,
                    address,
                    bytes,
                    origin,
                    ..Lent::default()
                };
                context.admit(&buffer, stream)?;
            }
        }
        let (to, from, bytes) = (to.address(), from.address(), from.len() * size_of::<T>());
        self.time(if bytes == 0 { 0 } else { iterations }, || {
            // SAFETY: the buffers are as long as the copy, and are borrowed until `time` has waited.
            unsafe {
                call!(
                    context.driver,
                    cuMemcpyDtoDAsync_v2(to, from, bytes, stream)
                )
            }
        })
    }
}

impl fmt::Debug for Timer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Timer").field(&self.stream()).finish()
    }
}

/// Made while its context is current, and used only with that context's streams.
struct Event<'a> {
    context: &'a Context,
    handle: CUevent,
}

impl<'a> Event<'a> {
    fn new(context: &'a Context) -> Result<Self> {
        // SAFETY: the call only writes its answer.
        let handle = unsafe { query!(context.driver, cuEventCreate(sys::CU_EVENT_DEFAULT)) }?;
        Ok(Self { context, handle })
    }

    fn record(&self, stream: CUstream) -> Result<()> {
        // SAFETY: the event is live, and so is a timer's stream.
        Ok(unsafe { call!(self.context.driver, cuEventRecord(self.handle, stream)) }?)
    }

    /// Both events have happened.
    fn since(&self, start: &Self) -> Result<Duration> {
        // SAFETY: both events are live.
        let milliseconds = unsafe {
            query!(
                self.context.driver,
                cuEventElapsedTime(start.handle, self.handle)
            )
        }?;
        Ok(Duration::from_nanos((f64::from(milliseconds) * 1e6) as u64))
    }
}

impl Drop for Event<'_> {
    fn drop(&mut self) {
        // SAFETY: the event is this value's own.
        let _ = unsafe { call!(self.context.driver, cuEventDestroy_v2(self.handle)) };
    }
}
