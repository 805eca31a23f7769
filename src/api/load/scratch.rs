//! The memory in which a reduction's blocks meet. A launch has it to itself, and the next reuses it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::backend::{Backend, Lent, Memory, Zeroed};
use crate::error::Result;
use crate::plan::VALUE_BYTES;

/// A counter and a value for each block, as `ptx/combine.ptx` lays them out.
pub(crate) struct Scratch<M> {
    memory: M,
    blocks: u32,
    /// Takes a result that is bound for the host.
    pub result: M,
}

impl<M: Memory> Scratch<M> {
    pub fn new(device: &impl Backend<Memory = M>, blocks: u32) -> Result<Self> {
        Ok(Self {
            memory: device.allocate(Zeroed(Self::bytes(blocks)))?,
            blocks,
            result: device.allocate(Zeroed(VALUE_BYTES))?,
        })
    }

    fn bytes(blocks: u32) -> usize {
        (blocks as usize + 1) * VALUE_BYTES
    }

    pub fn fits(&self, blocks: u32) -> bool {
        blocks <= self.blocks
    }

    /// For a launch with this many arguments of its own.
    pub fn lend(&self, arguments: usize) -> Lent {
        Lent {
            argument: arguments + 1,
            address: self.memory.address(),
            bytes: Self::bytes(self.blocks) as u64,
            writable: true,
            origin: self.memory.origin(),
        }
    }
}

/// One loaded kernel's scratch memories that no launch is using. Their counters are 0.
pub(crate) struct Pool<D: Backend> {
    device: D,
    /// No default grid is larger.
    least_blocks: u32,
    idle: Mutex<Vec<Scratch<D::Memory>>>,
}

impl<D: Backend> Pool<D> {
    pub fn new(device: D, least_blocks: u32) -> Self {
        Self {
            device,
            least_blocks,
            idle: Mutex::default(),
        }
    }

    pub fn take(&self, blocks: u32) -> Result<Scratch<D::Memory>> {
        let idle = self.idle().pop().filter(|scratch| scratch.fits(blocks));
        idle.map_or_else(
            || Scratch::new(&self.device, blocks.max(self.least_blocks)),
            Ok,
        )
    }

    /// Only for memory whose launches have all ended well. One that failed may have left a count in it.
    pub fn put_back(&self, scratch: Scratch<D::Memory>) {
        self.idle().push(scratch);
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Scratch<D::Memory>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
