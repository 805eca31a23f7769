//! Whether a buffer is where a kernel can use it.

use std::ffi::{c_int, c_uint, c_void};
use std::fmt::Display;
use std::ptr;

use super::context::Context;
use super::driver::call;
use super::sys::{self, CUcontext, CUstream};
use crate::backend::{Lent, Origin};
use crate::{Error, ErrorKind, Result};

/// What the driver knows of an address. It is all zeros for an address that the driver does not know.
#[derive(Default)]
struct Residence {
    /// Null for memory from a pool, which belongs to no context.
    context: CUcontext,
    memory_type: c_uint,
    is_managed: c_uint,
    ordinal: c_int,
    start: u64,
    bytes: usize,
}

impl Context {
    /// Refuses a buffer that work on `stream` must not use. The context is current.
    #[inline]
    pub(super) fn admit(&self, buffer: &Lent, stream: CUstream) -> Result<()> {
        match buffer.origin {
            Origin::Context(context) if context == self.handle.addr() => Ok(()),
            Origin::Stream(lent_to) if lent_to == stream.addr() => Ok(()),
            _ => self.admit_stranger(buffer),
        }
    }

    fn admit_stranger(&self, buffer: &Lent) -> Result<()> {
        // An empty buffer has no address to ask about, and nothing may access it.
        if buffer.bytes == 0 {
            return Ok(());
        }
        if let Origin::Stream(_) = buffer.origin {
            return refuse(buffer, "is lent to the scope of another stream");
        }
        let found = self.residence(buffer.address)?;
        // The maker of a raw pointer has vouched for it, and it may span several mappings.
        let is_raw = buffer.origin == Origin::Raw;
        let gpu = &self.gpu;
        if found.memory_type == 0 {
            if is_raw && gpu.reaches_pageable_memory {
                return Ok(());
            }
            return refuse(
                buffer,
                "is not in memory that the driver knows; it may have been freed",
            );
        }
        let allocation = found.start..found.start.saturating_add(found.bytes as u64);
        let end = buffer.address.saturating_add(buffer.bytes);
        if !is_raw && allocation.contains(&buffer.address) && end > allocation.end {
            let Residence { start, bytes, .. } = found;
            return refuse(
                buffer,
                format_args!("runs past its allocation of {bytes} bytes at {start:#x}"),
            );
        }
        if found.is_managed != 0 || found.memory_type == sys::CU_MEMORYTYPE_HOST {
            Ok(())
        } else if found.ordinal != gpu.ordinal as c_int {
            let ordinal = found.ordinal;
            refuse(
                buffer,
                format_args!("is on another device: device {ordinal}, not {gpu}"),
            )
        } else if !is_raw && !found.context.is_null() && found.context != self.handle {
            refuse(buffer, format_args!("belongs to another context on {gpu}"))
        } else {
            Ok(())
        }
    }

    /// Asked anew for each launch: a freed address can come back on another device.
    #[inline]
    fn residence(&self, address: u64) -> Result<Residence> {
        fn out<T>(field: &mut T) -> *mut c_void {
            ptr::from_mut(field).cast()
        }
        let mut found = Residence::default();
        let questions = [
            (sys::CU_POINTER_ATTRIBUTE_CONTEXT, out(&mut found.context)),
            (
                sys::CU_POINTER_ATTRIBUTE_MEMORY_TYPE,
                out(&mut found.memory_type),
            ),
            (
                sys::CU_POINTER_ATTRIBUTE_IS_MANAGED,
                out(&mut found.is_managed),
            ),
            (
                sys::CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL,
                out(&mut found.ordinal),
            ),
            (
                sys::CU_POINTER_ATTRIBUTE_RANGE_START_ADDR,
                out(&mut found.start),
            ),
            (sys::CU_POINTER_ATTRIBUTE_RANGE_SIZE, out(&mut found.bytes)),
        ];
        let mut attributes = questions.map(|(attribute, _)| attribute);
        let mut answers = questions.map(|(_, answer)| answer);
        let count = questions.len() as c_uint;
        // SAFETY: each field has the type of its attribute, and the address is only looked up.
        unsafe {
            call!(
                self.driver,
                cuPointerGetAttributes(
                    count,
                    attributes.as_mut_ptr(),
                    answers.as_mut_ptr(),
                    address
                )
            )?;
        }
        Ok(found)
    }
}

#[cold]
fn refuse(buffer: &Lent, problem: impl Display) -> Result<()> {
    let Lent {
        argument,
        address,
        bytes,
        ..
    } = buffer;
    let message = format!("argument {argument} ({bytes} bytes at {address:#x}) {problem}");
    Err(Error::new(ErrorKind::Launch, message))
}
