//! What can be known about a register's value, for every position at once.

use std::ops::RangeInclusive;

/// A set of buffers, by the indices of their parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::bind) struct Buffers(u128);

impl Buffers {
    /// `None` for an index too high to track.
    pub fn only(parameter: usize) -> Option<Self> {
        1_u128.checked_shl(parameter.try_into().ok()?).map(Self)
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..(u128::BITS - self.0.leading_zeros()) as usize)
            .filter(move |index| self.0 >> index & 1 == 1)
    }
}

/// `buffer + scale·position + offset`, modulo the width of the register that holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::bind) struct Linear {
    /// One buffer or none. Only a 64-bit value has one.
    pub buffer: Option<Buffers>,
    pub scale: i64,
    pub offset: i64,
    /// The positions at which the formula holds. At the others, an index wrapped before it was widened.
    pub exact: RangeInclusive<u64>,
    /// The low bits in which the formula holds at every position.
    pub wrap_bits: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::bind) enum Value {
    /// Nothing that sets it has been seen yet.
    Unset,
    Linear(Linear),
    /// Anything that does not depend on a buffer's address.
    Plain,
    /// The address of one of these buffers, plus plain values.
    Pointer(Buffers),
    /// It may depend on buffers' addresses in any way. Adding it to a pointer could lead to other memory.
    Unknown,
}

impl Linear {
    fn constant(&self) -> Option<i64> {
        (self.buffer.is_none() && self.scale == 0 && self.wrap_bits == 64).then_some(self.offset)
    }

    /// The result of an operation of `bits` bits on this and `other`.
    fn combine(&self, other: &Self, scale: i64, offset: i64, bits: u32) -> Value {
        Value::Linear(Self {
            buffer: self.buffer.or(other.buffer),
            scale: sign_extend(scale, bits),
            offset: sign_extend(offset, bits),
            exact: *self.exact.start().max(other.exact.start())
                ..=*self.exact.end().min(other.exact.end()),
            wrap_bits: self.wrap_bits.min(other.wrap_bits),
        })
    }

    /// How many low bits are zero at every position.
    fn low_zeros(&self) -> u32 {
        (self.scale | self.offset).trailing_zeros()
    }
}

fn sign_extend(value: i64, bits: u32) -> i64 {
    value << (64 - bits) >> (64 - bits)
}

impl Value {
    /// `last_position` is the highest that the body can receive.
    pub fn linear(buffer: Option<Buffers>, scale: i64, offset: i64, last_position: u64) -> Self {
        Self::Linear(Linear {
            buffer,
            scale,
            offset,
            exact: 0..=last_position,
            wrap_bits: 64,
        })
    }

    /// The buffers that this is an address in, if it provably is one.
    pub fn buffers(&self) -> Option<Buffers> {
        match self {
            Self::Linear(linear) => linear.buffer,
            Self::Pointer(buffers) => Some(*buffers),
            _ => None,
        }
    }

    fn is_plain(&self) -> bool {
        *self != Self::Unknown && self.buffers().is_none()
    }

    fn plain_linear(&self) -> Option<&Linear> {
        match self {
            Self::Linear(linear) if linear.buffer.is_none() => Some(linear),
            _ => None,
        }
    }

    /// How much has been lost, for deciding which instruction to blame.
    pub fn vagueness(&self) -> u8 {
        match self {
            Self::Unset => 0,
            Self::Linear(linear) => 1 + u8::from(linear.wrap_bits < 64),
            Self::Plain | Self::Pointer(_) => 3,
            Self::Unknown => 4,
        }
    }

    /// Either of two values.
    pub fn join(&self, other: &Self) -> Self {
        match (self, other, self.buffers().zip(other.buffers())) {
            (Self::Unset, value, _) | (value, Self::Unset, _) => value.clone(),
            _ if self == other => self.clone(),
            (_, _, Some((a, b))) => Self::Pointer(Buffers(a.0 | b.0)),
            _ => self.mix(other),
        }
    }

    /// Any function of two values.
    pub fn mix(&self, other: &Self) -> Self {
        if self.is_plain() && other.is_plain() {
            Self::Plain
        } else {
            Self::Unknown
        }
    }

    pub fn add(&self, other: &Self, bits: u32) -> Self {
        if self.is_plain() && !other.is_plain() {
            return other.add(self, bits);
        }
        self.displace(other, 1, bits)
    }

    pub fn sub(&self, other: &Self, bits: u32) -> Self {
        self.displace(other, -1, bits)
    }

    /// `self + sign·distance`.
    fn displace(&self, distance: &Self, sign: i64, bits: u32) -> Self {
        match (self, distance, self.buffers()) {
            _ if !distance.is_plain() => Self::Unknown,
            (_, _, Some(_)) if bits < 64 => Self::Unknown,
            (Self::Linear(a), Self::Linear(b), _) => {
                let sum = |a: i64, b: i64| a.wrapping_add(b.wrapping_mul(sign));
                a.combine(b, sum(a.scale, b.scale), sum(a.offset, b.offset), bits)
            }
            (_, _, Some(buffers)) => Self::Pointer(buffers),
            _ => self.mix(distance),
        }
    }

    /// A formula and a constant, if the two values are those in either order.
    fn with_constant<'a>(&'a self, other: &'a Self) -> Option<(&'a Linear, i64)> {
        let (a, b) = self.plain_linear().zip(other.plain_linear())?;
        b.constant()
            .map(|constant| (a, constant))
            .or(a.constant().map(|constant| (b, constant)))
    }

    pub fn mul(&self, other: &Self, bits: u32) -> Self {
        match self.with_constant(other) {
            Some((a, factor)) => a.combine(
                a,
                a.scale.wrapping_mul(factor),
                a.offset.wrapping_mul(factor),
                bits,
            ),
            None => self.mix(other),
        }
    }

    pub fn shl(&self, amount: &Self, bits: u32) -> Self {
        match (
            self.plain_linear(),
            amount.plain_linear().and_then(Linear::constant),
        ) {
            (Some(a), Some(amount)) if (0..bits.into()).contains(&amount) => {
                a.combine(a, a.scale << amount, a.offset << amount, bits)
            }
            _ => self.mix(amount),
        }
    }

    /// Compilers write a zero extension as a mask, and shift the mask along with the value.
    pub fn and(&self, other: &Self, bits: u32) -> Self {
        if let Some((a, mask)) = self.with_constant(other) {
            let known_zeros = u64::MAX.unbounded_shr(64 - a.low_zeros());
            let kept = (mask as u64 | known_zeros) & (u64::MAX >> (64 - bits));
            if (1..bits).contains(&kept.trailing_ones())
                && kept.trailing_ones() == kept.count_ones()
            {
                return Self::Linear(a.clone()).extend(kept.count_ones(), false);
            }
        }
        self.mix(other)
    }

    /// Compilers write an addition with no carry as `or`.
    pub fn or(&self, other: &Self, bits: u32) -> Self {
        match self.with_constant(other) {
            Some((a, constant)) if 64 - constant.leading_zeros() <= a.low_zeros() => {
                self.add(other, bits)
            }
            _ => self.mix(other),
        }
    }

    /// The low `bits` bits.
    pub fn narrow(&self, bits: u32) -> Self {
        match self.plain_linear() {
            _ if bits >= 64 => self.clone(),
            Some(a) => a.combine(a, a.scale, a.offset, bits),
            None => self.mix(self),
        }
    }

    /// The low `bits` bits, widened. This is the one step that is not exact in modular arithmetic: the
    /// formula survives only at the positions where its true value fits those bits.
    pub fn extend(&self, bits: u32, signed: bool) -> Self {
        let Some(linear) = self.plain_linear().filter(|_| bits < 64) else {
            return self.narrow(bits);
        };
        let modulus = 1_i128 << bits;
        let lowest = if signed { -modulus / 2 } else { 0 };
        let highest = lowest + modulus - 1;
        // Any scale and offset that agree in the low bits are right. These suit small positions.
        let scale = i128::from(sign_extend(linear.scale, bits));
        let mut offset = i128::from(sign_extend(linear.offset, bits));
        if scale <= 0 && offset < lowest {
            offset += modulus;
        }

        let (mut first, mut last) = (
            i128::from(*linear.exact.start()),
            i128::from(*linear.exact.end()),
        );
        if scale != 0 {
            // Solves lowest <= scale·position + offset <= highest.
            let (below, above) = if scale > 0 {
                (lowest - offset, highest - offset)
            } else {
                (offset - highest, offset - lowest)
            };
            first = first.max(-(-below).div_euclid(scale.abs()));
            last = last.min(above.div_euclid(scale.abs()));
        }
        if first > last {
            return Self::Plain;
        }
        let exact = first as u64..=last as u64;
        let wrap_bits = if exact == linear.exact && linear.wrap_bits == 64 {
            64
        } else {
            linear.wrap_bits.min(bits)
        };
        Self::Linear(Linear {
            buffer: None,
            scale: scale as i64,
            offset: offset as i64,
            exact,
            wrap_bits,
        })
    }
}
