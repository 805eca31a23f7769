//! What a GPU adds for whole kernels: cubins and streams.

use super::Cuda;
use super::cubin::Cubin;
use super::function::Entry;
use super::module::Module;
use super::scope::Scope;
use super::stream::{StreamHandle, handle_in};
use crate::{Args, Error, ErrorKind, Grid, LoadedWhole, Params, Result, WholeKernel};

impl Cuda {
    /// As [`load_cubin`](Self::load_cubin), for a user's own `.entry`.
    ///
    /// # Safety
    /// If the bytes are a cubin with this kernel's fingerprint, they must be as ptxas wrote them from
    /// [`WholeKernel::ptx`].
    ///
    /// # Errors
    /// As for `load_cubin`.
    pub unsafe fn load_whole_cubin<A: Params>(
        &self,
        kernel: &WholeKernel<A>,
        cubin: &[u8],
    ) -> Result<LoadedWhole<Self, A>> {
        let (image, stamp) = (kernel.bound().image(), &kernel.bound().stamp);
        let checked = Cubin::new(cubin, image.entry)?;
        // The name is in the table of symbols.
        if !cubin
            .windows(stamp.len())
            .any(|bytes| bytes == stamp.as_bytes())
        {
            let message = format!(
                "the cubin was assembled from other PTX than this kernel's: it has {}, but not {stamp}; assemble it again",
                image.entry
            );
            return Err(Error::new(ErrorKind::Device, message));
        }
        // SAFETY: the caller vouches for the contents.
        let module = unsafe { Module::from_cubin(&self.context, &checked) }?;
        Ok(LoadedWhole::new(kernel, Entry::new(module, &image)?))
    }
}

impl<A: Params> LoadedWhole<Cuda, A> {
    /// As [`launch`](Self::launch), but puts the kernel on a stream and returns at once.
    ///
    /// # Safety
    /// The caller owes all that `launch` asks, and what [`Loaded::enqueue`](crate::Loaded::enqueue) asks
    /// for the stream, the kernel and the buffers.
    ///
    /// # Errors
    /// As for `launch`, and if the stream belongs to another context. A fault in the kernel is reported
    /// by whatever waits for it.
    #[inline]
    pub unsafe fn enqueue(
        &self,
        stream: impl StreamHandle,
        grid: Grid,
        args: impl Args<Cuda, A>,
    ) -> Result<()> {
        self.prepare(&grid, &args, |entry, launch| {
            let stream = handle_in(entry.context(), stream)?;
            // SAFETY: the caller owes what `Entry::enqueue` asks.
            unsafe { entry.enqueue(stream, launch) }
        })
    }
}

impl<'scope> Scope<'scope, '_> {
    /// As [`LoadedWhole::launch`], but returns at once.
    ///
    /// # Safety
    /// As for `LoadedWhole::launch`. The memory behind one of cust's slices must outlive the scope.
    ///
    /// # Errors
    /// As for [`LoadedWhole::enqueue`].
    #[inline]
    pub unsafe fn launch_whole<A: Params>(
        &'scope self,
        kernel: &'scope LoadedWhole<Cuda, A>,
        grid: Grid,
        args: impl Args<Cuda, A> + 'scope,
    ) -> Result<()> {
        // SAFETY: the caller answers for the kernel. It and the buffers are borrowed for the scope.
        kernel.prepare(&grid, &args, |entry, launch| unsafe {
            self.start(entry, launch)
        })
    }
}
