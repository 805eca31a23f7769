//! Accesses that a kernel is proved to make at every position, and the launches that they rule out.

use std::ops::RangeInclusive;

use crate::syntax::Span;

/// At every position, the kernel touches `bytes` bytes at `scale·position + offset` in a buffer.
#[derive(Clone, Debug)]
pub(crate) struct Reach {
    /// The index of the buffer's parameter.
    pub parameter: usize,
    pub scale: i64,
    pub offset: i64,
    pub bytes: u32,
    /// Where the formula holds. At other positions an index of `wrap_bits` bits has wrapped, and only
    /// that many low bits of the formula are right.
    pub exact: RangeInclusive<u64>,
    pub wrap_bits: u32,
    pub span: Span,
}

impl Reach {
    /// The quick answer for the usual launch. Where this holds, [`Self::overrun`] finds nothing.
    #[inline]
    pub(super) fn is_plainly_inside(&self, first: u64, last: u64, buffer_bytes: u64) -> bool {
        let end = |position: u64| {
            let scaled = i64::try_from(position).ok()?.checked_mul(self.scale)?;
            Some(u64::try_from(scaled.checked_add(self.offset)?).ok()? + u64::from(self.bytes))
        };
        [first, last]
            .into_iter()
            .all(|position| end(position).is_some_and(|end| end <= buffer_bytes))
    }

    /// One of the positions, and its offset, at which the access is surely outside the buffer. The
    /// formula is monotonic, so only the ends need a look.
    pub(super) fn overrun(
        &self,
        positions: RangeInclusive<u64>,
        buffer_bytes: u64,
    ) -> Option<(u64, i128)> {
        let (first, last) = positions.into_inner();
        let exact_ends = [first.max(*self.exact.start()), last.min(*self.exact.end())];
        let ends = [first, last].into_iter().chain(exact_ends);
        ends.filter(|position| (first..=last).contains(position))
            .find_map(|position| {
                let offset =
                    i128::from(self.scale) * i128::from(position) + i128::from(self.offset);
                let known_bits = if self.exact.contains(&position) {
                    64
                } else {
                    self.wrap_bits
                };
                // The true offset, as an unsigned number, is this or more.
                let least = offset & ((1 << known_bits) - 1);
                (least + i128::from(self.bytes) > buffer_bytes.into()).then_some((position, offset))
            })
    }
}
