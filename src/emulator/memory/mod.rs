//! Emulated memory. Every byte has one generic address: global memory lies high, in a range of its
//! emulator's own, and each other state space has a window below it.

mod address_space;
mod local;
mod regions;
mod storage;
mod windows;

pub(super) use address_space::AddressSpace;
pub use address_space::HostMemory;
pub(super) use local::LocalMemory;
pub(super) use regions::{Region, Regions};
pub(super) use storage::Storage;
pub(super) use windows::*;
