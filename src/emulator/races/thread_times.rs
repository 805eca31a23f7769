//! The order that an `mbarrier` gives.
//!
//! A thread goes on working between its arrival and its wait, and no waiter is ordered after that
//! work. So one time for the whole block will not do here, and each thread has its own.

use std::sync::Arc;

/// For each thread of a block, the time before which its accesses are covered. Threads that have
/// waited for the same phases share one.
#[derive(Clone, Default)]
pub(super) struct Times(Option<Arc<[u64]>>);

impl Times {
    pub fn new(times: &[u64]) -> Self {
        Self(Some(times.into()))
    }

    /// Empty where nothing is covered.
    #[inline]
    pub fn each(&self) -> &[u64] {
        self.0.as_deref().unwrap_or_default()
    }

    /// Quick, and false for equal times that are not shared.
    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self.each(), other.each())
    }

    fn covers(&self, other: &Self) -> bool {
        let (own, other) = (self.each(), other.each());
        own.len() >= other.len() && own.iter().zip(other).all(|(own, other)| own >= other)
    }

    pub fn joined(&self, other: &Self) -> Self {
        if self.is(other) || other.covers(self) {
            return other.clone();
        } else if self.covers(other) {
            return self.clone();
        }
        let pairs = self.each().iter().zip(other.each());
        Self(Some(pairs.map(|(own, other)| *own.max(other)).collect()))
    }
}
