//! A kernel on a device.

use std::fmt;

use crate::backend::{Function, RawLaunch};
use crate::{Args, Device, Geometry, Kernel, Launch, Params, Result, Size};

/// A [`Kernel`] that [`Device::load`] has made ready to launch.
pub struct Loaded<D: Device, S, A> {
    kernel: Kernel<S, A>,
    function: D::Function,
}

impl<D: Device, S: Size, A: Params> Loaded<D, S, A> {
    pub(crate) fn new(kernel: &Kernel<S, A>, function: D::Function) -> Self {
        Self {
            kernel: kernel.clone(),
            function,
        }
    }

    /// Runs the body at each position of a length, a range or a [`Launch`], and waits for it to end.
    /// An empty range launches nothing.
    ///
    /// # Safety
    /// The body is arbitrary GPU code, so the caller owes that at every position of the range:
    /// - an address computed from a buffer argument is accessed only inside that buffer, and any
    ///   other access is to live memory that the body may use;
    /// - nothing writes to an [`In`](crate::In) buffer;
    /// - no two threads race on memory.
    ///
    /// The emulator checks these, so there a broken promise is only an error.
    ///
    /// # Errors
    /// Before anything runs: a negative or reversed range; a grid that cannot cover it or that the
    /// device cannot launch; a broken [`Flags`](crate::Flags) promise; a writable buffer that overlaps
    /// another; a buffer that the body provably runs past. After that, a fault in the kernel.
    ///
    /// # Arguments are checked by the compiler
    /// ```
    /// # use ptx_stride::*;
    /// fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, f32>, mut y: Buffer<D, f32>) {
    ///     unsafe { saxpy.launch(9, (2.0, &x, &mut y)) };
    /// }
    /// ```
    /// A missing argument does not compile:
    /// ```compile_fail,E0277
    /// # use ptx_stride::*;
    /// # fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, f32>, mut y: Buffer<D, f32>) {
    /// unsafe { saxpy.launch(9, (2.0, &x)) };
    /// # }
    /// ```
    /// Nor does a value of the wrong type,
    /// ```compile_fail,E0277
    /// # use ptx_stride::*;
    /// # fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, f32>, mut y: Buffer<D, f32>) {
    /// unsafe { saxpy.launch(9, (2.0_f64, &x, &mut y)) };
    /// # }
    /// ```
    /// a buffer of the wrong elements,
    /// ```compile_fail,E0277
    /// # use ptx_stride::*;
    /// # fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, i32>, mut y: Buffer<D, f32>) {
    /// unsafe { saxpy.launch(9, (2.0, &x as &Buffer<D, i32>, &mut y)) };
    /// # }
    /// ```
    /// a shared borrow of a buffer that is written,
    /// ```compile_fail,E0277
    /// # use ptx_stride::*;
    /// # fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, f32>, mut y: Buffer<D, f32>) {
    /// unsafe { saxpy.launch(9, (2.0, &x, &y)) };
    /// # }
    /// ```
    /// or a length of another [`Size`].
    /// ```compile_fail,E0277
    /// # use ptx_stride::*;
    /// # fn run<D: Device>(saxpy: Loaded<D, u32, (f32, In<f32>, Mut<f32>)>, x: Buffer<D, f32>, mut y: Buffer<D, f32>) {
    /// unsafe { saxpy.launch(9_u64, (2.0, &x, &mut y)) };
    /// # }
    /// ```
    pub unsafe fn launch(&self, range: impl Into<Launch<S>>, args: impl Args<D, A>) -> Result<()> {
        // SAFETY: the caller answers for the body's accesses, and `args` borrows the buffers until
        // `run` has waited for the kernel.
        self.prepare(range.into(), &args, |function, launch| unsafe {
            function.run(launch)
        })
    }

    /// The safe [`launch`](Self::launch), for a [`Map`](crate::Map) whose function the binder has proved
    /// to touch no memory and to have no barrier or outside call.
    ///
    /// # Errors
    /// If there is no such proof, with the line that prevents it; if a buffer is shorter than the range's
    /// end, or is one of cust's slices, which do not keep their memory alive; and as for `launch`.
    pub fn map(&self, range: impl Into<Launch<S>>, args: impl Args<D, A>) -> Result<()> {
        self.require_safe(&args)?;
        // SAFETY: only the loop touches memory. It takes each position once and stays inside the range,
        // and `launch` checks that the buffers reach that far and that the written one overlaps no other.
        unsafe { self.launch(range, args) }
    }

    /// The grid that a launch over this range would have.
    ///
    /// # Errors
    /// As for [`launch`](Self::launch), but for the buffers.
    pub fn geometry(&self, range: impl Into<Launch<S>>) -> Result<Geometry> {
        let plan = &self.kernel.bound().plan;
        let request = range.into().request();
        plan.geometry(&request, &self.function.limits_with(request.shared_bytes)?)
    }

    /// Succeeds if a launch with these arguments needs no promise from the caller.
    #[inline]
    pub(crate) fn require_safe(&self, args: &impl Args<D, A>) -> Result<()> {
        self.kernel.bound().require_pure()?;
        let args = args.erase_all();
        (1..)
            .zip(args.as_ref())
            .try_for_each(|(argument, arg)| arg.require_borrow(argument))
    }

    /// Checks a launch and hands it to `start`, unless it is empty.
    pub(crate) fn prepare(
        &self,
        range: Launch<S>,
        args: &impl Args<D, A>,
        start: impl FnOnce(&D::Function, &RawLaunch<'_>) -> Result<()>,
    ) -> Result<()> {
        let (plan, function) = (&self.kernel.bound().plan, &self.function);
        plan.prepare(
            &range.request(),
            args.erase_all().as_ref(),
            function,
            |launch| start(function, launch),
        )
    }
}

impl<D: Device, S, A> fmt::Debug for Loaded<D, S, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Loaded").field(&self.kernel.entry()).finish()
    }
}
