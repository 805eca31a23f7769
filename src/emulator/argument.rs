//! What a whole kernel is launched with.

use std::marker::PhantomData;

use bytemuck::Pod;

use super::device::Emulator;
use crate::Buffer;
use crate::backend::Lent;

/// The value of one parameter, for [`Entry::launch`](super::Entry::launch).
#[derive(Debug)]
pub struct Argument<'a>(Passed<'a>);

#[derive(Debug)]
enum Passed<'a> {
    Bytes(&'a [u8]),
    Buffer {
        address: [u8; 8],
        bytes: u64,
        writable: bool,
        borrow: PhantomData<&'a ()>,
    },
}

impl<'a> Argument<'a> {
    /// A scalar or a struct. An address in it, from [`Buffer::address`], can reach all of that
    /// buffer, unless another argument lends it.
    pub fn value<T: Pod>(value: &'a T) -> Self {
        Self::bytes(bytemuck::bytes_of(value))
    }

    /// As [`Argument::value`], for a type that is only known at run time.
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self(Passed::Bytes(bytes))
    }

    /// The address of a buffer that the kernel must not write.
    pub fn read_only<T: Pod>(buffer: &'a Buffer<Emulator, T>) -> Self {
        Self::buffer(buffer, false)
    }

    /// The address of a buffer that the kernel may read and write.
    pub fn writable<T: Pod>(buffer: &'a mut Buffer<Emulator, T>) -> Self {
        Self::buffer(buffer, true)
    }

    fn buffer<T: Pod>(buffer: &Buffer<Emulator, T>, writable: bool) -> Self {
        Self(Passed::Buffer {
            address: buffer.address().to_le_bytes(),
            bytes: (buffer.len() * size_of::<T>()) as u64,
            writable,
            borrow: PhantomData,
        })
    }

    pub(super) fn passed(&self) -> &[u8] {
        match &self.0 {
            Passed::Bytes(bytes) => bytes,
            Passed::Buffer { address, .. } => address,
        }
    }

    pub(super) fn lent(&self, argument: usize) -> Option<Lent> {
        let Passed::Buffer {
            address,
            bytes,
            writable,
            ..
        } = self.0
        else {
            return None;
        };
        Some(Lent {
            argument,
            address: u64::from_le_bytes(address),
            bytes,
            writable,
            ..Lent::default()
        })
    }
}
