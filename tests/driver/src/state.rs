//! The driver's objects, and the frame that every call runs in.

use std::collections::BTreeMap;
use std::mem::MaybeUninit;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use crate::context::Context;
use crate::control;
use crate::cuda_h::*;
use crate::event::Event;
use crate::graph::{Capture, Graph};
use crate::memory::Allocation;
use crate::module::{Function, Module};
use crate::stream::Stream;

#[derive(Default)]
pub struct Driver {
    pub is_initialised: bool,
    pub contexts: Table<Context>,
    pub streams: Table<Stream>,
    pub events: Table<Event>,
    pub modules: Table<Module>,
    pub functions: Table<Function>,
    /// By the stream that is captured.
    pub captures: BTreeMap<CUstream, Capture>,
    /// An executable graph is another handle of the same one.
    pub graphs: Table<Arc<Graph>>,
    pub allocations: BTreeMap<CUdeviceptr, Allocation>,
    serial: usize,
}

impl Driver {
    /// A number that no other handle has had, and that is not one of the special streams.
    pub fn new_handle(&mut self) -> usize {
        self.serial += 1;
        0x1000 + self.serial
    }

    /// How many things have been made and not yet destroyed.
    pub fn live_objects(&self) -> usize {
        self.contexts.0.len()
            + self.streams.0.len()
            + self.events.0.len()
            + self.modules.0.len()
            + self.graphs.0.len()
            + self.allocations.len()
    }
}

pub fn lock() -> MutexGuard<'static, Driver> {
    static DRIVER: LazyLock<Mutex<Driver>> = LazyLock::new(Mutex::default);
    DRIVER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The live objects of one kind, by handle.
pub struct Table<T>(pub BTreeMap<usize, T>);

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Table<T> {
    pub fn get(&mut self, handle: usize) -> Answer<&mut T> {
        self.0.get_mut(&handle).ok_or_else(|| {
            let kind = std::any::type_name::<T>()
                .rsplit(':')
                .next()
                .unwrap_or_default();
            misuse(
                CUDA_ERROR_INVALID_HANDLE,
                format!("{handle:#x} is not a live {kind}"),
            )
        })
    }

    pub fn destroy(&mut self, handle: usize) -> Answer {
        self.get(handle)?;
        self.0.remove(&handle);
        Ok(())
    }
}

pub type Answer<T = ()> = Result<T, Refusal>;

pub struct Refusal {
    code: CUresult,
    /// Which rule of the API the caller broke, if it broke one.
    broken_rule: Option<String>,
}

impl From<CUresult> for Refusal {
    fn from(code: CUresult) -> Self {
        Self {
            code,
            broken_rule: None,
        }
    }
}

pub fn misuse(code: CUresult, rule: impl Into<String>) -> Refusal {
    Refusal {
        code,
        broken_rule: Some(rule.into()),
    }
}

/// In one write, so that the output of other threads cannot split the line.
pub fn report(message: impl std::fmt::Display) {
    let line = format!("test driver: {message}\n");
    eprint!("{line}");
}

pub fn require(holds: bool, code: CUresult, otherwise: impl Into<String>) -> Answer {
    if holds {
        Ok(())
    } else {
        Err(misuse(code, otherwise))
    }
}

pub fn unsupported<T>(what: impl std::fmt::Display) -> Answer<T> {
    Err(misuse(
        CUDA_ERROR_NOT_SUPPORTED,
        format!("the test driver lacks {what}"),
    ))
}

/// A pointer to where a call's answer goes.
#[repr(transparent)]
pub struct Out<'a, T>(Option<&'a mut MaybeUninit<T>>);

impl<T> Out<'_, T> {
    #[inline]
    pub fn set(self, value: T) -> Answer {
        let null = || {
            misuse(
                CUDA_ERROR_INVALID_VALUE,
                "the pointer for the answer is null",
            )
        };
        self.0.ok_or_else(null)?.write(value);
        Ok(())
    }
}

/// Runs one call of the API.
pub fn serve(function: &'static str, call: impl FnOnce(&mut Driver) -> Answer) -> CUresult {
    serve_before_init(function, |driver| {
        require(
            driver.is_initialised,
            CUDA_ERROR_NOT_INITIALIZED,
            "cuInit must come first",
        )?;
        call(driver)
    })
}

/// As [`serve`], for the few calls that need no `cuInit`.
pub fn serve_before_init(
    function: &'static str,
    call: impl FnOnce(&mut Driver) -> Answer,
) -> CUresult {
    control::count("*");
    control::count(function);
    if let Some(code) = control::planned_failure(function) {
        return code;
    }
    let Err(Refusal { code, broken_rule }) = call(&mut lock()) else {
        return CUDA_SUCCESS;
    };
    // Destructors drop the code, so a misuse is also printed and counted.
    if let Some(rule) = broken_rule {
        control::count(control::MISUSES);
        report(format_args!("{function}: {rule}"));
    }
    code
}
