//! The copies that `cp.async` has started in a block, and that no thread has waited for.
//!
//! The bytes are copied at once. But until a wait, any access to the target is a race, and so is a
//! write to the source, even by the thread that started the copy and even after a barrier.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::check::Touch;

/// The most that one copy moves.
const COPY_BYTES: u64 = 16;

/// Several times what it takes to fill all shared memory with the smallest copies.
const MOST_ACCESSES: usize = 1 << 20;

#[derive(Default)]
pub(in crate::emulator) struct Copies {
    /// Their reads and writes, by address and number. Numbers rise.
    by_address: BTreeMap<(u64, u64), Touch>,
    /// The same by thread and number, with the address and the group of each.
    by_thread: BTreeMap<(usize, u64), (u64, u64)>,
    /// How many groups each thread has committed.
    groups: FxHashMap<usize, u64>,
    next_number: u64,
}

impl Copies {
    pub fn is_full(&self) -> bool {
        self.by_address.len() > MOST_ACCESSES
    }

    /// Every access so far has a lower number.
    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    pub fn start(&mut self, touch: Touch) {
        let group = self.groups.get(&touch.thread).copied().unwrap_or(0);
        self.by_address
            .insert((touch.address, self.next_number), touch);
        self.by_thread
            .insert((touch.thread, self.next_number), (touch.address, group));
        self.next_number += 1;
    }

    pub fn commit(&mut self, thread: usize) {
        *self.groups.entry(thread).or_default() += 1;
    }

    /// The number of a thread's first access that is in one of its `newest` groups, or in none.
    pub fn first_after_groups(&self, thread: usize, newest: u64) -> u64 {
        let committed = self.groups.get(&thread).copied().unwrap_or(0);
        let mut own = self.by_thread.range((thread, 0)..(thread + 1, 0));
        own.find(|(_, (_, group))| committed - group <= newest)
            .map_or(self.next_number, |(&(_, number), _)| number)
    }

    /// Takes out a thread's oldest access, if its number is below `end`.
    pub fn finish_one(&mut self, thread: usize, end: u64) -> Option<Touch> {
        let (&key, &(address, _)) = self.by_thread.range((thread, 0)..(thread, end)).next()?;
        self.by_thread.remove(&key);
        self.by_address.remove(&(address, key.1))
    }

    /// An access of an unfinished copy that races with an access to some bytes.
    #[inline]
    pub fn conflict(&self, address: u64, bytes: u64, writes: bool) -> Option<Touch> {
        if self.by_address.is_empty() {
            return None;
        }
        let near = (address.saturating_sub(COPY_BYTES - 1), 0)..(address + bytes, 0);
        let mut near = self.by_address.range(near).map(|(_, touch)| *touch);
        near.find(|copy| copy.address + copy.bytes > address && (writes || copy.kind.writes()))
    }
}
