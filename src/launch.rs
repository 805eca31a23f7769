//! The range of a launch, and its options.

use std::ops::Range;

use crate::Size;
use crate::plan::Request;

/// What a launch covers. A length or a `start..end` range converts into one, so this type is only
/// needed to set an option: `Launch::over(0..1000).grid_length(4)`.
///
/// The body receives the positions `start..end` themselves. Neither end may be negative.
#[derive(Clone, Copy, Debug)]
pub struct Launch<S> {
    start: S,
    end: S,
    grid_length: Option<u32>,
    shared_bytes: u32,
}

impl<S: Size> Launch<S> {
    /// Covers a length or a range.
    pub fn over(range: impl Into<Self>) -> Self {
        range.into()
    }

    /// Launches exactly this many blocks. The default follows from the length and the device.
    #[must_use]
    pub fn grid_length(mut self, blocks: u32) -> Self {
        self.grid_length = Some(blocks);
        self
    }

    /// Gives each block this much dynamic shared memory, for an `.extern .shared` array.
    #[must_use]
    pub fn shared_bytes(mut self, bytes: u32) -> Self {
        self.shared_bytes = bytes;
        self
    }

    #[inline]
    pub(crate) fn request(self) -> Request {
        Request {
            start: self.start.widen(),
            end: self.end.widen(),
            grid_length: self.grid_length,
            shared_bytes: self.shared_bytes,
        }
    }
}

impl<S: Size> From<Range<S>> for Launch<S> {
    fn from(Range { start, end }: Range<S>) -> Self {
        Self {
            start,
            end,
            grid_length: None,
            shared_bytes: 0,
        }
    }
}

impl<S: Size> From<S> for Launch<S> {
    fn from(length: S) -> Self {
        (S::zero()..length).into()
    }
}
