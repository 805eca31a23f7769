//! What the command's self-test reports of a device, and chooses its cases by.

use super::driver::{self, call, query};
use super::{Cuda, sys};
use crate::Result;
use crate::syntax::{Target, Version};

pub(crate) struct Facts {
    /// The newest CUDA that the driver supports.
    pub release: Version,
    pub architecture: Target,
    pub multiprocessors: u32,
    /// The most that a block can have.
    pub shared_bytes: u32,
    pub free_bytes: u64,
    pub total_bytes: u64,
    pub has_managed_memory: bool,
    pub has_pools: bool,
}

impl Cuda {
    pub(crate) fn facts(&self) -> Result<Facts> {
        let (driver, gpu) = (self.context.driver, &self.context.gpu);
        let _current = self.context.enter()?;
        let (mut free, mut total) = (0, 0);
        // SAFETY: the context is current, and the call only writes its answers.
        unsafe { call!(driver, cuMemGetInfo_v2(&raw mut free, &raw mut total)) }?;
        // A driver that does not know an attribute lacks what it asks about.
        let has = |attribute| {
            // SAFETY: the call only writes its answer.
            unsafe { query!(driver, cuDeviceGetAttribute(attribute, gpu.device)) }
                .is_ok_and(|value| value != 0)
        };
        Ok(Facts {
            release: driver::release(driver)?,
            architecture: gpu.architecture,
            multiprocessors: gpu.multiprocessors,
            shared_bytes: gpu.shared_bytes,
            free_bytes: free as u64,
            total_bytes: total as u64,
            has_managed_memory: has(sys::CU_DEVICE_ATTRIBUTE_MANAGED_MEMORY),
            has_pools: has(sys::CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED),
        })
    }
}
