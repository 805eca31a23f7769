//! CUDA events.

use std::ffi::c_uint;
use std::time::Duration;

use super::context::Context;
use super::driver::{call, query};
use super::sys::{CUevent, CUstream};
use crate::Result;

/// Made while its context is current, and used only with that context's streams.
pub(super) struct Event<'a> {
    context: &'a Context,
    pub handle: CUevent,
}

impl<'a> Event<'a> {
    pub fn new(context: &'a Context, flags: c_uint) -> Result<Self> {
        // SAFETY: the call only writes its answer.
        let handle = unsafe { query!(context.driver, cuEventCreate(flags)) }?;
        Ok(Self { context, handle })
    }

    /// # Safety
    /// `stream` is live.
    pub unsafe fn record(&self, stream: CUstream) -> Result<()> {
        // SAFETY: the event is live, and the caller vouches for the stream.
        Ok(unsafe { call!(self.context.driver, cuEventRecord(self.handle, stream)) }?)
    }

    /// Both events have happened.
    pub fn since(&self, start: &Self) -> Result<Duration> {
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
