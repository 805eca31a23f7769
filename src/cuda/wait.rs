//! Waiting for a stream. Borrows end when a wait returns, so it must not return while a kernel may run.

use std::io::{self, Write};
use std::time::Duration;
use std::{process, thread};

use super::context::{Context, Current};
use super::driver::{Failure, call};
use super::sys::{self, CUstream};
use crate::Result;

/// How often the other ways to wait are tried. Another thread's capture of a graph can forbid them all
/// for a moment.
const ATTEMPTS: u32 = 100;
const PAUSE: Duration = Duration::from_millis(10);

impl Context {
    /// Waits until the stream has nothing left to do, whichever context is current. That holds after an
    /// error too: where the driver cannot confirm it, the process is aborted.
    ///
    /// # Safety
    /// `stream` is a live stream of this context.
    pub(super) unsafe fn wait(&self, stream: CUstream) -> Result<()> {
        // SAFETY: the caller vouches for the stream.
        let synchronise =
            |_current: Current| unsafe { call!(self.driver, cuStreamSynchronize(stream)) };
        let Err(failure) = self.enter().and_then(synchronise) else {
            return Ok(());
        };
        let error = failure.to(format_args!("finish the work on {}", self.gpu));
        // SAFETY: as above.
        if failure.has_stopped_all_work() || unsafe { self.wait_in_other_ways(stream) } {
            return Err(error);
        }
        let _ = writeln!(
            io::stderr(),
            "ptx-stride: {error}\nnote: a kernel may still be using memory that it has only borrowed, so the process is aborted"
        );
        process::abort()
    }

    /// Whether the stream's work is now known to have ended.
    ///
    /// # Safety
    /// As for [`wait`](Self::wait).
    #[cold]
    unsafe fn wait_in_other_ways(&self, stream: CUstream) -> bool {
        let attempt = || -> Result<(), Failure> {
            let _current = self.enter()?;
            // SAFETY: the context is current.
            match unsafe { call!(self.driver, cuCtxSynchronize()) } {
                Err(failure) if !failure.has_stopped_all_work() => {}
                ended => return ended,
            }
            loop {
                // SAFETY: the caller vouches for the stream.
                match unsafe { call!(self.driver, cuStreamQuery(stream)) } {
                    Err(busy) if busy.code == sys::CUDA_ERROR_NOT_READY => thread::sleep(PAUSE),
                    answer => return answer,
                }
            }
        };
        (0..ATTEMPTS).any(|_| {
            let has_ended = attempt().err().is_none_or(Failure::has_stopped_all_work);
            if !has_ended {
                thread::sleep(PAUSE);
            }
            has_ended
        })
    }
}
