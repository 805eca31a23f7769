//! Events. The time between two is the emulator's, on the host's clock, and says nothing of a GPU.

use std::ffi::c_uint;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use crate::cuda_h::*;
use crate::queue::{Task, Ticket};
use crate::state::{Answer, Out, misuse, require, serve, unsupported};

#[derive(Clone)]
pub struct Event {
    pub context: CUcontext,
    is_timed: bool,
    /// The task that was last recorded, and when it ran.
    record: Option<(Ticket, Arc<OnceLock<Instant>>)>,
}

impl Event {
    fn ticket(&self) -> Option<Ticket> {
        self.record.as_ref().map(|record| record.0)
    }

    fn is(&self, task: &Task) -> bool {
        self.ticket() == Some(task.ticket)
    }

    fn time(&self) -> Answer<Instant> {
        let untimed = || {
            misuse(
                CUDA_ERROR_INVALID_HANDLE,
                "the event is not recorded, or not timed",
            )
        };
        let (_, time) = self
            .record
            .as_ref()
            .filter(|_| self.is_timed)
            .ok_or_else(untimed)?;
        Ok(*time.get().ok_or(CUDA_ERROR_NOT_READY)?)
    }
}

#[unsafe(no_mangle)]
extern "C" fn cuEventCreate(event: Out<CUevent>, flags: c_uint) -> CUresult {
    serve("cuEventCreate", |driver| {
        let (context, handle) = (driver.current()?, driver.new_handle());
        event.set(handle)?;
        let is_timed = flags & CU_EVENT_DISABLE_TIMING == 0;
        driver.events.0.insert(
            handle,
            Event {
                context,
                is_timed,
                record: None,
            },
        );
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuEventDestroy_v2(event: CUevent) -> CUresult {
    serve("cuEventDestroy_v2", |driver| driver.events.destroy(event))
}

#[unsafe(no_mangle)]
extern "C" fn cuEventRecord(event: CUevent, stream: CUstream) -> CUresult {
    serve("cuEventRecord", |driver| {
        let stream = driver.stream(stream)?;
        let together = driver.events.get(event)?.context == stream.context;
        require(
            together,
            CUDA_ERROR_INVALID_HANDLE,
            "the event and the stream differ in context",
        )?;
        let time = Arc::new(OnceLock::new());
        let stamp = Arc::clone(&time);
        let ticket = driver.enqueue(stream, None, move |_| {
            stamp.get_or_init(Instant::now);
            Ok(())
        })?;
        driver.events.get(event)?.record = Some((ticket, time));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuEventSynchronize(event: CUevent) -> CUresult {
    serve("cuEventSynchronize", |driver| {
        let event = driver.events.get(event)?.clone();
        driver.finish(event.context, |task| event.is(task))
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuEventQuery(event: CUevent) -> CUresult {
    serve("cuEventQuery", |driver| {
        let event = driver.events.get(event)?.clone();
        driver.poll(event.context, |task| event.is(task))
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuEventElapsedTime(milliseconds: Out<f32>, start: CUevent, end: CUevent) -> CUresult {
    serve("cuEventElapsedTime", |driver| {
        let (start, end) = (
            driver.events.get(start)?.time()?,
            driver.events.get(end)?.time()?,
        );
        milliseconds.set((end - start).as_secs_f32() * 1e3)
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuStreamWaitEvent(stream: CUstream, event: CUevent, flags: c_uint) -> CUresult {
    serve("cuStreamWaitEvent", |driver| {
        if flags != 0 {
            return unsupported("external events");
        }
        let (stream, event) = (driver.stream(stream)?, driver.events.get(event)?.clone());
        // Each context has its own queue, so an event of another is simply brought about now.
        if event.context != stream.context {
            return driver.finish(event.context, |task| event.is(task));
        }
        driver.enqueue(stream, event.ticket(), |_| Ok(())).map(drop)
    })
}
