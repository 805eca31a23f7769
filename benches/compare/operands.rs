//! Values for a body's parameters, made from their types alone.

use bytemuck::Pod;
use ptx_stride::{Arg, Args, Buffer, Cuda, Device, In, Mut, Out, Param, Params, Result};

/// A parameter that can make a value for itself.
pub trait Operand: Param + Sized {
    type Value;

    fn make(gpu: &Cuda, length: u32) -> Result<Self::Value>;

    fn arg(value: &mut Self::Value) -> impl Arg<Cuda, Self>;

    /// The value as a kernel receives it, in the low bytes.
    fn word(value: &Self::Value) -> u64;

    fn written(_: &Self::Value) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }
}

/// A type whose elements follow from their index. Those of `u32` are scattered indices.
pub trait Element: Pod {
    fn at(index: u32, length: u32) -> Self;
}

macro_rules! elements {
    ($($element:ty: $modulus:expr),*) => {$(
        impl Element for $element {
            fn at(index: u32, length: u32) -> Self {
                (index.wrapping_mul(0x9e37_79b1) % length.min($modulus)) as Self
            }
        }
    )*};
}

elements!(u8: 251, u32: u32::MAX, f32: 97, f64: 89);

macro_rules! scalars {
    ($($scalar:ty),*) => {$(
        impl Operand for $scalar {
            type Value = Self;

            fn make(_: &Cuda, _: u32) -> Result<Self> {
                Ok(0.5)
            }

            fn arg(value: &mut Self) -> impl Arg<Cuda, Self> {
                *value
            }

            fn word(value: &Self) -> u64 {
                value.to_bits().into()
            }
        }
    )*};
}

scalars!(f32, f64);

macro_rules! buffers {
    ($($role:ident: $($borrow:ident)?),*) => {$(
        impl<T: Element> Operand for $role<T> {
            type Value = Buffer<Cuda, T>;

            fn make(gpu: &Cuda, length: u32) -> Result<Self::Value> {
                gpu.upload(&Vec::from_iter((0..length).map(|index| T::at(index, length))))
            }

            fn arg(value: &mut Self::Value) -> impl Arg<Cuda, Self> {
                &$($borrow)? *value
            }

            fn word(value: &Self::Value) -> u64 {
                value.address()
            }

            fn written(value: &Self::Value) -> Result<Vec<u8>> {
                Ok(bytemuck::cast_slice(&value.to_vec()?).to_vec())
            }
        }
    )*};
}

buffers!(In:, Mut: mut, Out: mut);

/// A tuple of [`Operand`]s, the last of which is written.
pub trait Operands: Params + Sized {
    type Values;

    fn make(gpu: &Cuda, length: u32) -> Result<Self::Values>;

    fn args(values: &mut Self::Values) -> impl Args<Cuda, Self>;

    fn words(values: &Self::Values) -> Vec<u64>;

    fn written(values: &Self::Values) -> Result<Vec<u8>>;
}

macro_rules! tuple {
    ($($operand:ident $index:tt),*; $last:ident $last_index:tt) => {
        impl<$($operand: Operand),*> Operands for ($($operand,)*) {
            type Values = ($($operand::Value,)*);

            fn make(gpu: &Cuda, length: u32) -> Result<Self::Values> {
                Ok(($($operand::make(gpu, length)?,)*))
            }

            fn args(values: &mut Self::Values) -> impl Args<Cuda, Self> {
                ($($operand::arg(&mut values.$index),)*)
            }

            fn words(values: &Self::Values) -> Vec<u64> {
                vec![$($operand::word(&values.$index)),*]
            }

            fn written(values: &Self::Values) -> Result<Vec<u8>> {
                $last::written(&values.$last_index)
            }
        }
    };
}

tuple!(A 0, B 1; B 1);
tuple!(A 0, B 1, C 2; C 2);
tuple!(A 0, B 1, C 2, D 3; D 3);
