//! The integer types that count positions.

use std::fmt::{Debug, Display};

use num_traits::PrimInt;
use static_assertions::{assert_eq_size, const_assert};

/// The type of a length and of the position that a body receives: `u8`, `u16`, `u32`, `u64`,
/// `usize`, or a signed twin of one. Up to 32 bits selects the 32-bit loops, and wider the 64-bit ones.
///
/// Every length up to the type's maximum works. The trait is sealed.
pub trait Size: sealed::Size + PrimInt + Debug + Display + Send + Sync {}

mod sealed {
    pub trait Size: bytemuck::Pod {
        fn widen(self) -> i128;
    }
}

macro_rules! sizes {
    ($($size:ty)*) => {$(
        impl Size for $size {}

        impl sealed::Size for $size {
            fn widen(self) -> i128 {
                self as i128
            }
        }

        // The widest loops count in 64 bits.
        const_assert!(size_of::<$size>() <= size_of::<u64>());
    )*};
}

sizes!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

// Arguments reach a kernel as the host's bytes, and a GPU is little-endian with IEEE floats.
const_assert!(cfg!(target_endian = "little"));
assert_eq_size!(f32, u32);
assert_eq_size!(f64, u64);
