//! The typed layer for a user's own `.entry`: checked, bound and loaded, as a body is.

mod entry_point;
mod kernel;
mod loaded;

pub use entry_point::EntryPoint;
pub use kernel::WholeKernel;
pub use loaded::LoadedWhole;
