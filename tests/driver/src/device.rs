//! The two devices, and the calls that need no context.

use std::ffi::{c_char, c_int, c_uint};
use std::ptr;

use crate::control;
use crate::cuda_h::*;
use crate::state::{Answer, Out, require, serve, serve_before_init, unsupported};

/// What differs between the devices. They are small, so that default grids run quickly.
pub struct Model {
    /// 90 for sm_90.
    pub architecture: u32,
    pub multiprocessors: u32,
    /// The most that a block can have.
    pub shared_bytes: u32,
    /// Whether it says that it has pools. cudarc allocates in another way without them.
    has_pools: bool,
}

pub const MODELS: [Model; 2] = [
    Model {
        architecture: 90,
        multiprocessors: 4,
        shared_bytes: 227 << 10,
        has_pools: true,
    },
    Model {
        architecture: 80,
        multiprocessors: 3,
        shared_bytes: 163 << 10,
        has_pools: false,
    },
];

pub const MEMORY_BYTES: usize = 8 << 30;
pub const WARP_THREADS: u32 = 32;
pub const BLOCK_THREADS: u32 = 1024;
pub const BLOCK_EXTENTS: [u32; 3] = [1024, 1024, 64];
pub const GRID_EXTENTS: [u32; 3] = [i32::MAX as u32, 65535, 65535];
/// Shared memory that a block has unless its kernel opts in to more.
pub const PLAIN_SHARED_BYTES: u32 = 48 << 10;
/// Shared memory that the system takes for each resident block.
pub const RESERVED_SHARED_BYTES: u32 = 1 << 10;
pub const MULTIPROCESSOR_REGISTERS: u32 = 64 << 10;
pub const MULTIPROCESSOR_THREADS: u32 = 2048;
pub const MULTIPROCESSOR_BLOCKS: u32 = 32;

pub fn model(device: CUdevice) -> Answer<&'static Model> {
    let offered = &MODELS[..control::settings().devices];
    Ok(offered
        .get(device as usize)
        .ok_or(CUDA_ERROR_INVALID_DEVICE)?)
}

#[unsafe(no_mangle)]
extern "C" fn cuInit(flags: c_uint) -> CUresult {
    serve_before_init("cuInit", |driver| {
        require(flags == 0, CUDA_ERROR_INVALID_VALUE, "the flags must be 0")?;
        model(0).map_err(|_| CUDA_ERROR_NO_DEVICE)?;
        driver.is_initialised = true;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuDriverGetVersion(version: Out<c_int>) -> CUresult {
    serve_before_init("cuDriverGetVersion", |_| {
        version.set(control::settings().version as c_int)
    })
}

fn describe(text: Option<*const c_char>, answer: Out<*const c_char>) -> Answer {
    answer.set(text.unwrap_or(ptr::null()))?;
    Ok(text.map(drop).ok_or(CUDA_ERROR_INVALID_VALUE)?)
}

#[unsafe(no_mangle)]
extern "C" fn cuGetErrorName(code: CUresult, name: Out<*const c_char>) -> CUresult {
    let known = RESULTS.iter().find(|result| result.0 == code);
    serve_before_init("cuGetErrorName", |_| {
        describe(known.map(|result| result.1.as_ptr().cast()), name)
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuGetErrorString(code: CUresult, text: Out<*const c_char>) -> CUresult {
    let known = RESULTS.iter().find(|result| result.0 == code);
    serve_before_init("cuGetErrorString", |_| {
        describe(known.map(|result| result.2.as_ptr()), text)
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuDeviceGetCount(count: Out<c_int>) -> CUresult {
    serve("cuDeviceGetCount", |_| {
        count.set(control::settings().devices as c_int)
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuDeviceGet(device: Out<CUdevice>, ordinal: c_int) -> CUresult {
    serve("cuDeviceGet", |_| {
        model(ordinal).and_then(|_| device.set(ordinal))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn cuDeviceGetName(
    name: *mut c_char,
    capacity: c_int,
    device: CUdevice,
) -> CUresult {
    serve("cuDeviceGetName", |_| {
        let architecture = model(device)?.architecture;
        require(
            !name.is_null() && capacity > 0,
            CUDA_ERROR_INVALID_VALUE,
            "no room for the name",
        )?;
        let text = format!("ptx-stride test driver, an emulator posing as sm_{architecture}");
        // SAFETY: the caller has room for `capacity` bytes.
        unsafe { write_c_string(&text, name, capacity as usize) };
        Ok(())
    })
}

/// Writes as much of the text as fits, and returns how much that was.
///
/// # Safety
/// `to` has room for `capacity` bytes, which is at least 1.
pub unsafe fn write_c_string(text: &str, to: *mut c_char, capacity: usize) -> usize {
    let length = text.len().min(capacity - 1);
    // SAFETY: `length + 1` is within the capacity.
    unsafe {
        to.copy_from(text.as_ptr().cast(), length);
        to.add(length).write(0);
    }
    length
}

#[unsafe(no_mangle)]
extern "C" fn cuDeviceTotalMem_v2(bytes: Out<usize>, device: CUdevice) -> CUresult {
    serve("cuDeviceTotalMem_v2", |_| {
        model(device).and_then(|_| bytes.set(MEMORY_BYTES))
    })
}

#[unsafe(no_mangle)]
extern "C" fn cuDeviceGetAttribute(
    value: Out<c_int>,
    attribute: CUdevice_attribute,
    device: CUdevice,
) -> CUresult {
    serve("cuDeviceGetAttribute", |_| {
        let model = model(device)?;
        let number = match attribute {
            CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK => BLOCK_THREADS,
            CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X => BLOCK_EXTENTS[0],
            CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Y => BLOCK_EXTENTS[1],
            CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Z => BLOCK_EXTENTS[2],
            CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X => GRID_EXTENTS[0],
            CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y => GRID_EXTENTS[1],
            CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z => GRID_EXTENTS[2],
            CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK => PLAIN_SHARED_BYTES,
            CU_DEVICE_ATTRIBUTE_WARP_SIZE => WARP_THREADS,
            CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_BLOCK => MULTIPROCESSOR_REGISTERS,
            CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT => model.multiprocessors,
            CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR => MULTIPROCESSOR_THREADS,
            CU_DEVICE_ATTRIBUTE_UNIFIED_ADDRESSING => 1,
            CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR => model.architecture / 10,
            CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR => model.architecture % 10,
            CU_DEVICE_ATTRIBUTE_MANAGED_MEMORY | CU_DEVICE_ATTRIBUTE_PAGEABLE_MEMORY_ACCESS => 0,
            CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN => model.shared_bytes,
            CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED => model.has_pools.into(),
            _ => return unsupported(format_args!("device attribute {attribute}")),
        };
        value.set(number as c_int)
    })
}
