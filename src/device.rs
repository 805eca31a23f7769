//! The trait that GPUs and the emulator share.

use bytemuck::Pod;

use crate::backend::Backend;
use crate::{Buffer, Kernel, Loaded, LoadedWhole, Params, Position, Result, WholeKernel};

/// Somewhere that kernels run: a GPU, or the emulator. Code that is generic over this trait runs
/// the same PTX on both. The trait is sealed.
pub trait Device: Backend + Clone + Send + Sync {
    /// What the device calls itself. The emulator's name says that it is one.
    fn name(&self) -> String;

    /// Allocates `length` elements, all of whose bits are zero.
    ///
    /// # Errors
    /// If the device has not that much memory.
    fn zeros<T: Pod>(&self, length: usize) -> Result<Buffer<Self, T>> {
        Buffer::zeroed(self, length)
    }

    /// Allocates a copy of `elements`.
    ///
    /// # Errors
    /// If the device has not that much memory.
    fn upload<T: Pod>(&self, elements: &[T]) -> Result<Buffer<Self, T>> {
        let mut buffer = self.zeros(elements.len())?;
        buffer.part_mut(..)?.write(elements)?;
        Ok(buffer)
    }

    /// Compiles a kernel's PTX for this device. Each load has its own copy of the body's `.global`
    /// variables.
    ///
    /// # Errors
    /// If the device rejects the PTX, or cannot fit a block of the kernel.
    fn load<S: Position, A: Params>(&self, kernel: &Kernel<S, A>) -> Result<Loaded<Self, S, A>> {
        let function = self.compile(&kernel.bound().image())?;
        Ok(Loaded::new(self, kernel, function))
    }

    /// As [`load`](Self::load), for a user's own `.entry`.
    ///
    /// # Errors
    /// As for `load`.
    fn load_whole<A: Params>(&self, kernel: &WholeKernel<A>) -> Result<LoadedWhole<Self, A>> {
        let function = self.compile(&kernel.bound().image())?;
        Ok(LoadedWhole::new(kernel, function))
    }
}
