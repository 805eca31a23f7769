//! Rust's number types, chosen at run time. Values are little-endian bytes, as a device holds them.

use std::fmt;
use std::io::{self, Write};
use std::num::{IntErrorKind, ParseFloatError};
use std::str::FromStr;

use num_traits::Float;

use crate::plan::{Class, Layout};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Number {
    pub name: &'static str,
    pub class: Class,
    pub bytes: usize,
}

macro_rules! numbers {
    ($($class:ident: $($type:ident)*;)*) => {
        [$($(Number { name: stringify!($type), class: Class::$class, bytes: size_of::<$type>() },)*)*]
    };
}

const NUMBERS: [Number; 14] = numbers! {
    Unsigned: u8 u16 u32 u64 u128 usize;
    Signed: i8 i16 i32 i64 i128 isize;
    Float: f32 f64;
};

impl FromStr for Number {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = NUMBERS.into_iter().find(|number| number.name == name);
        found.ok_or_else(|| {
            let names = NUMBERS.map(|number| number.name).join(", ");
            format!("{name:?} is not a number type; those are {names}")
        })
    }
}

impl Number {
    /// The number of this class and width, if Rust has one.
    pub fn of(class: Class, bytes: usize) -> Option<Self> {
        let mut numbers = NUMBERS.into_iter();
        numbers.find(|number| (number.class, number.bytes) == (class, bytes))
    }

    pub fn layout(self) -> Layout {
        Layout {
            name: self.name,
            // To the binder, what fits no register is plain bytes.
            class: match self.bytes {
                16 => Class::Opaque,
                _ => self.class,
            },
            bytes: self.bytes,
            align: self.bytes,
        }
    }

    /// Appends the value that `text` spells.
    pub fn parse(self, text: &str, to: &mut Vec<u8>) -> Result<(), String> {
        match (self.class, self.bytes) {
            (Class::Float, 4) => to.extend(self.float::<f32>(text)?.to_le_bytes()),
            (Class::Float, _) => to.extend(self.float::<f64>(text)?.to_le_bytes()),
            _ => to.extend(&self.integer(text)?.to_le_bytes()[..self.bytes]),
        }
        Ok(())
    }

    /// Appends `index as T`.
    pub fn cast(self, index: u64, to: &mut Vec<u8>) {
        match (self.class, self.bytes) {
            (Class::Float, 4) => to.extend((index as f32).to_le_bytes()),
            (Class::Float, _) => to.extend((index as f64).to_le_bytes()),
            _ => to.extend(&u128::from(index).to_le_bytes()[..self.bytes]),
        }
    }

    /// Writes one value, in the shortest form that reads back the same.
    pub fn print(self, value: &[u8], out: &mut impl Write) -> io::Result<()> {
        let mut wide = [0; 16];
        wide[..self.bytes].copy_from_slice(value);
        let (bits, unused) = (u128::from_le_bytes(wide), self.unused_bits());
        // Unlike `Display`, `Debug` gives very large and very small floats an exponent.
        let float = match (self.class, self.bytes) {
            (Class::Float, 4) => format!("{:?}", f32::from_bits(bits as u32)),
            (Class::Float, _) => format!("{:?}", f64::from_bits(bits as u64)),
            (Class::Signed, _) => return write!(out, "{}", (bits << unused) as i128 >> unused),
            _ => return write!(out, "{bits}"),
        };
        out.write_all(float.strip_suffix(".0").unwrap_or(&float).as_bytes())
    }

    fn unused_bits(self) -> usize {
        128 - 8 * self.bytes
    }

    fn float<T>(self, text: &str) -> Result<T, String>
    where
        T: Float + FromStr<Err = ParseFloatError> + fmt::LowerExp,
    {
        let name = self.name;
        let value: T = (text.parse()).map_err(|_| format!("{text:?} is not a number"))?;
        if value.is_infinite() && text.contains(|c: char| c.is_ascii_digit()) {
            let most = T::max_value();
            return Err(format!(
                "{text} is out of range for {name}, which goes from -{most:e} to {most:e}"
            ));
        }
        Ok(value)
    }

    /// The value in two's complement.
    fn integer(self, text: &str) -> Result<u128, String> {
        let (is_negative, magnitude) = match text.strip_prefix('-') {
            Some(magnitude) => (true, magnitude),
            None => (false, text.strip_prefix('+').unwrap_or(text)),
        };
        let (digits, radix) = match magnitude.strip_prefix("0x") {
            Some(digits) => (digits, 16),
            None => (magnitude, 10),
        };
        let is_signed = self.class == Class::Signed;
        let most = u128::MAX >> (self.unused_bits() + usize::from(is_signed));
        let least = if is_signed { most + 1 } else { 0 };
        let not_integer = || format!("{text:?} is not an integer");
        match u128::from_str_radix(digits, radix) {
            _ if digits.starts_with('+') => Err(not_integer()),
            Ok(magnitude) if !is_negative && magnitude <= most => Ok(magnitude),
            Ok(magnitude) if is_negative && magnitude <= least => Ok(magnitude.wrapping_neg()),
            Err(cause) if *cause.kind() != IntErrorKind::PosOverflow => Err(not_integer()),
            _ => Err(format!(
                "{text} is out of range for {}, which goes from {}{least} to {most}",
                self.name,
                if is_signed { "-" } else { "" },
            )),
        }
    }
}
