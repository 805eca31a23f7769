//! Launches that return before the kernel ends.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use bytemuck::Pod;
use cust::stream::Stream;

use super::context::Context;
use super::sys::CUstream;
use super::{Cuda, Region};
use crate::backend::{Lent, Origin};
use crate::plan::RawArg;
use crate::{Arg, Args, Launch, Loaded, Mut, Params, Result, Size};

/// A stream for [`Loaded::enqueue`]: a reference to cust's [`Stream`], or a raw `CUstream` from any
/// library. Null is the default stream. The trait is sealed.
pub trait StreamHandle: sealed::StreamHandle {}

mod sealed {
    pub trait StreamHandle {
        fn raw(self) -> super::CUstream;
    }
}

impl StreamHandle for &Stream {}

impl sealed::StreamHandle for &Stream {
    #[inline]
    fn raw(self) -> CUstream {
        self.as_inner()
    }
}

impl StreamHandle for CUstream {}

impl sealed::StreamHandle for CUstream {
    #[inline]
    fn raw(self) -> CUstream {
        self
    }
}

impl<S: Size, A: Params> Loaded<Cuda, S, A> {
    /// As [`launch`](Self::launch), but puts the kernel on a stream and returns at once. Nothing keeps
    /// the buffers alive; [`Cuda::scope`] does.
    ///
    /// # Safety
    /// The caller owes all that `launch` asks, that a raw stream is live, and that until the kernel ends:
    /// - neither `self` nor any of the buffers is dropped or freed;
    /// - nothing writes a buffer, or reads a written one, unless it is ordered before or after the
    ///   kernel, by the same stream or by an event.
    ///
    /// Values are copied before this returns.
    ///
    /// # Errors
    /// As for `launch`, and if the stream belongs to another context. A fault in the kernel is reported
    /// by whatever waits for it.
    #[inline]
    pub unsafe fn enqueue(
        &self,
        stream: impl StreamHandle,
        range: impl Into<Launch<S>>,
        args: impl Args<Cuda, A>,
    ) -> Result<()> {
        // SAFETY: the caller owes what `Entry::enqueue` asks.
        self.prepare(range.into(), &args, |entry, launch| unsafe {
            entry.enqueue(stream.raw(), launch)
        })
    }
}

/// Launches on one stream whose kernels and buffers stay borrowed until the stream has finished with
/// them. See [`Cuda::scope`].
pub struct Scope<'scope, 'env: 'scope> {
    context: &'env Context,
    stream: &'env Stream,
    /// Invariant, so that the compiler cannot shorten the borrows.
    lifetimes: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

impl Cuda {
    /// Runs `work`, whose launches go on `stream` and return at once, and then waits for the stream. It
    /// waits also if `work` fails or panics. This device's context is current meanwhile.
    ///
    /// Each launch borrows its kernel and buffers for the whole scope, as a thread of
    /// [`std::thread::scope`] does, so safe code cannot free or touch them while a kernel may be running.
    ///
    /// ```
    /// # use ptx_stride::{*, cuda::cust::stream::Stream};
    /// # type Axpy = Loaded<Cuda, u32, (f32, In<f32>, Mut<f32>)>;
    /// # type Floats = Buffer<Cuda, f32>;
    /// # fn run(gpu: Cuda, stream: Stream, axpy: Axpy, x: Floats, mut y: Floats, mut z: Floats) -> Result<()> {
    /// gpu.scope(&stream, |scope| {
    ///     let y = scope.lend(&mut y)?;
    ///     scope.map(&axpy, 1000, (2.0, &x, y))?;
    ///     scope.map(&axpy, 1000, (3.0, y, &mut z))
    /// })?;
    /// # Ok(()) }
    /// ```
    /// A buffer cannot end before the scope does,
    /// ```compile_fail,E0597
    /// # use ptx_stride::{*, cuda::cust::stream::Stream};
    /// # fn run(gpu: Cuda, stream: Stream, fill: Loaded<Cuda, u32, (Out<f32>,)>) -> Result<()> {
    /// gpu.scope(&stream, |scope| {
    ///     let mut y = gpu.zeros(1000)?;
    ///     scope.map(&fill, 1000, (&mut y,))
    /// })
    /// # }
    /// ```
    /// nor can a kernel.
    /// ```compile_fail,E0597
    /// # use ptx_stride::{*, cuda::cust::stream::Stream};
    /// # fn run(gpu: Cuda, stream: Stream, kernel: Kernel<u32, (Out<f32>,)>, mut y: Buffer<Cuda, f32>) -> Result<()> {
    /// gpu.scope(&stream, |scope| {
    ///     let fill = gpu.load(&kernel)?;
    ///     scope.map(&fill, 1000, (&mut y,))
    /// })
    /// # }
    /// ```
    /// A buffer cannot be freed while a kernel may be reading it,
    /// ```compile_fail,E0505
    /// # use ptx_stride::{*, cuda::cust::{memory::DeviceBuffer, stream::Stream}};
    /// # fn run(gpu: Cuda, stream: Stream, copy: Loaded<Cuda, u32, (In<f32>, Out<f32>)>, x: DeviceBuffer<f32>, mut y: DeviceBuffer<f32>) -> Result<()> {
    /// gpu.scope(&stream, |scope| {
    ///     scope.map(&copy, 1000, (&x, &mut y))?;
    ///     Ok(drop(x))
    /// })
    /// # }
    /// ```
    /// or read while a kernel may be writing it.
    /// ```compile_fail,E0502
    /// # use ptx_stride::{*, cuda::cust::stream::Stream};
    /// # fn run(gpu: Cuda, stream: Stream, fill: Loaded<Cuda, u32, (Out<f32>,)>, mut y: Buffer<Cuda, f32>) -> Result<Vec<f32>> {
    /// gpu.scope(&stream, |scope| {
    ///     scope.map(&fill, 1000, (&mut y,))?;
    ///     y.to_vec()
    /// })
    /// # }
    /// ```
    /// What is lent to the scope cannot leave it.
    /// ```compile_fail
    /// # use ptx_stride::{*, cuda::cust::stream::Stream};
    /// # fn run(gpu: Cuda, stream: Stream, mut y: Buffer<Cuda, f32>) {
    /// let escaped = gpu.scope(&stream, |scope| scope.lend(&mut y));
    /// # }
    /// ```
    ///
    /// # Errors
    /// If the stream belongs to another context; the error of `work`; otherwise a fault in a kernel.
    pub fn scope<'env, T>(
        &'env self,
        stream: &'env Stream,
        work: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> Result<T>,
    ) -> Result<T> {
        let context = &*self.context;
        let _current = context.enter()?;
        // SAFETY: the stream is borrowed.
        unsafe { context.check_stream(stream.as_inner()) }?;
        let scope = Scope {
            context,
            stream,
            lifetimes: PhantomData,
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&scope)));
        // SAFETY: the stream is still borrowed, and belongs to this context.
        let waited = unsafe { context.wait(stream.as_inner()) };
        let value = outcome.unwrap_or_else(|panic| resume_unwind(panic))?;
        waited.map(|()| value)
    }
}

impl<'scope> Scope<'scope, '_> {
    /// As [`Loaded::launch`], but returns at once.
    ///
    /// # Safety
    /// As for `Loaded::launch`. The memory behind one of cust's slices must outlive the scope.
    ///
    /// # Errors
    /// As for [`Loaded::enqueue`].
    #[inline]
    pub unsafe fn launch<S: Size, A: Params>(
        &'scope self,
        kernel: &'scope Loaded<Cuda, S, A>,
        range: impl Into<Launch<S>>,
        args: impl Args<Cuda, A> + 'scope,
    ) -> Result<()> {
        kernel.prepare(range.into(), &args, |entry, launch| {
            // Safe code gets here, so this check is not left to the driver.
            entry.context().require_own_stream(self.context.handle)?;
            // SAFETY: the caller answers for the body. The kernel and the buffers are borrowed until the
            // scope has waited, and one that is written can be used again only on this stream.
            unsafe { entry.enqueue(self.stream.as_inner(), launch) }
        })
    }

    /// As [`Loaded::map`], but returns at once.
    ///
    /// # Errors
    /// As for `Loaded::map` and [`Loaded::enqueue`].
    #[inline]
    pub fn map<S: Size, A: Params>(
        &'scope self,
        kernel: &'scope Loaded<Cuda, S, A>,
        range: impl Into<Launch<S>>,
        args: impl Args<Cuda, A> + 'scope,
    ) -> Result<()> {
        kernel.require_safe(&args)?;
        // SAFETY: as in `Loaded::map`.
        unsafe { self.launch(kernel, range, args) }
    }

    /// Borrows a writable buffer for the rest of the scope, so that any number of its launches can read
    /// and write it in turn. A launch on another stream refuses the region.
    ///
    /// # Errors
    /// If the buffer is on another device, or is one of cust's slices, which borrow nothing.
    pub fn lend<T: Pod>(
        &'scope self,
        buffer: impl Arg<Cuda, Mut<T>> + 'scope,
    ) -> Result<Region<'scope, T>> {
        let raw = buffer.erase();
        raw.require_borrow(1)?;
        let RawArg::Buffer {
            address,
            bytes,
            origin,
        } = raw
        else {
            unreachable!("only buffers are arguments for `Mut`");
        };
        let stream = self.stream.as_inner();
        let _current = self.context.enter()?;
        let lent = Lent {
            argument: 1,
            address,
            bytes,
            writable: true,
            origin,
        };
        self.context.admit(&lent, stream)?;
        let length = bytes as usize / size_of::<T>().max(1);
        Ok(Region::new(address, length, Origin::Stream(stream.addr())))
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scope").field(self.stream).finish()
    }
}
