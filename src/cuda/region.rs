//! Memory that this crate did not allocate, as the argument of a launch.

use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;

use bytemuck::Pod;
use cust::memory::{DeviceBuffer, DeviceCopy, DeviceSlice};

use super::Cuda;
use crate::arg::sealed;
use crate::backend::Origin;
use crate::plan::RawArg;
use crate::{Arg, In, Mut, Out, Result, buffer};

/// Elements in device memory that a launch may read or write. One comes from [`Scope::lend`], or from
/// a raw pointer.
///
/// It is `Copy`, so that one launch can write it and the next can read it. A launch still refuses a
/// written region that overlaps another of its arguments.
///
/// [`Scope::lend`]: super::Scope::lend
#[derive(Clone, Copy)]
pub struct Region<'a, T> {
    address: u64,
    length: usize,
    origin: Origin,
    memory: PhantomData<&'a [T]>,
}

impl<T: Pod> Region<'_, T> {
    /// The `length` elements at a device address, from cudarc or any other allocator. Managed and
    /// page-locked memory will do too.
    ///
    /// # Safety
    /// From the start to the end of each launch that is given the region or a part of it:
    /// - the elements are allocated;
    /// - nothing else writes them;
    /// - if the launch writes them, nothing else reads them.
    pub unsafe fn from_raw_parts(address: u64, length: usize) -> Self {
        Self::new(address, length, Origin::Raw)
    }

    pub(super) fn new(address: u64, length: usize, origin: Origin) -> Self {
        Self {
            address,
            length,
            origin,
            memory: PhantomData,
        }
    }

    /// Some of the elements. A body sees the first of them at index 0.
    ///
    /// # Errors
    /// If the range is not inside the region.
    pub fn part(self, range: impl RangeBounds<usize>) -> Result<Self> {
        let range = buffer::inside(range, self.length)?;
        let address = self.address.saturating_add(bytes::<T>(range.start));
        Ok(Self::new(address, range.len(), self.origin))
    }
}

impl<T> fmt::Debug for Region<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let element = std::any::type_name::<T>();
        write!(
            f,
            "Region([{element}; {}] at {:#x})",
            self.length, self.address
        )
    }
}

fn bytes<T>(length: usize) -> u64 {
    (length as u64).saturating_mul(size_of::<T>() as u64)
}

fn region<T>(
    &Region {
        address,
        length,
        origin,
        ..
    }: &Region<'_, T>,
) -> RawArg<'static> {
    RawArg::Buffer {
        address,
        bytes: bytes::<T>(length),
        origin,
    }
}

fn slice<T: Pod + DeviceCopy>(slice: &DeviceSlice<T>, origin: Origin) -> RawArg<'static> {
    region(&Region::<T>::new(
        slice.as_device_ptr().as_raw(),
        slice.len(),
        origin,
    ))
}

/// Makes each type an argument for each of the parameters beside it.
macro_rules! args {
    ($([$($bound:tt)*] $value:ty: $params:tt, |$this:ident| $erase:expr;)*) => {
        $(args!(@each [$($bound)*] $value: $params, |$this| $erase);)*
    };
    (@each $bounds:tt $value:ty: ($($param:ident)*), |$this:ident| $erase:expr) => {
        $(args!(@one $bounds $value: $param, |$this| $erase);)*
    };
    (@one [$($bound:tt)*] $value:ty: $param:ident, |$this:ident| $erase:expr) => {
        impl<T: $($bound)*> Arg<Cuda, $param<T>> for $value {}

        impl<T: $($bound)*> sealed::Arg<Cuda, $param<T>> for $value {
            fn erase(&self) -> RawArg<'_> {
                let $this = self;
                $erase
            }
        }
    };
}

args! {
    [Pod] Region<'_, T>: (In Mut Out), |this| region(this);
    [Pod + DeviceCopy] &DeviceBuffer<T>: (In), |this| slice(this, Origin::Borrowed);
    [Pod + DeviceCopy] &mut DeviceBuffer<T>: (Mut Out), |this| slice(this, Origin::Borrowed);
    [Pod + DeviceCopy] DeviceSlice<T>: (In Mut Out), |this| slice(this, Origin::Unborrowed);
    [Pod + DeviceCopy] &DeviceSlice<T>: (In), |this| slice(this, Origin::Unborrowed);
    [Pod + DeviceCopy] &mut DeviceSlice<T>: (Mut Out), |this| slice(this, Origin::Unborrowed);
}
