//! The divisions that every launch makes.

/// `/`, but quick for the powers of two that most blocks and tiles are. A launch has several in a row.
#[inline]
pub(super) fn quotient(dividend: u64, divisor: u64) -> u64 {
    match divisor.is_power_of_two() {
        true => dividend >> divisor.trailing_zeros(),
        false => dividend / divisor,
    }
}

/// As [`quotient`], rounded up.
#[inline]
pub(super) fn ceiling(dividend: u64, divisor: u64) -> u64 {
    dividend
        .checked_sub(1)
        .map_or(0, |less| quotient(less, divisor) + 1)
}
