//! The stacks of a warp's threads.

use std::collections::TryReserveError;
use std::ops::Range;

use super::windows::STACK_START;
use crate::emulator::lanes::{Mask, Row};

/// The stacks are interleaved in 8-byte words, so that one variable of every lane is a row.
///
/// Addresses here are local ones. The caller has checked them against the frames, and for alignment.
#[derive(Default, Hash)]
pub(in crate::emulator) struct LocalMemory {
    words: Vec<Row>,
    /// For each byte of a word, the lanes that have written it.
    written: Vec<[Mask; 8]>,
}

#[inline]
fn word(address: u64) -> usize {
    (address - STACK_START) as usize / 8
}

#[inline]
fn words(address: u64, bytes: u64) -> Range<usize> {
    word(address)..word(address + bytes + 7)
}

/// Where 1 to 8 bytes are in their word: the shift, and the bits.
#[inline]
fn field(address: u64, bytes: u64) -> (u64, u64) {
    let shift = address % 8 * 8;
    (shift, u64::MAX >> (64 - bytes * 8) << shift)
}

impl LocalMemory {
    /// Of all the lanes.
    pub fn bytes(&self) -> u64 {
        (self.words.len() * size_of::<Row>()) as u64
    }

    /// Makes room for a frame, which starts at a whole word, and marks it as never written.
    #[inline]
    pub fn open(&mut self, mask: Mask, address: u64, bytes: u64) -> Result<(), TryReserveError> {
        let frame = words(address, bytes);
        if let Some(growth @ 1..) = frame.end.checked_sub(self.words.len()) {
            self.words.try_reserve(growth)?;
            self.written.try_reserve(growth)?;
            self.words.resize(frame.end, Row::default());
            self.written.resize(frame.end, [0; 8]);
        }
        for writers in self.written[frame].as_flattened_mut() {
            *writers &= !mask;
        }
        Ok(())
    }

    /// Reads up to 8 bytes. The result may have more bytes above them.
    #[inline]
    pub fn load(&self, lane: usize, address: u64) -> u64 {
        self.words[word(address)].0[lane] >> (address % 8 * 8)
    }

    /// The word that holds an address in each lane, and the shift to that address.
    #[inline(always)]
    pub fn row(&self, address: u64) -> (&Row, u64) {
        (&self.words[word(address)], address % 8 * 8)
    }

    /// Writes 1 to 8 bytes.
    #[inline]
    pub fn store(&mut self, lane: usize, address: u64, bytes: u64, value: u64) {
        let (shift, bits) = field(address, bytes);
        let word = &mut self.words[word(address)].0[lane];
        *word ^= (*word ^ value << shift) & bits;
        self.mark_written(1 << lane, address, bytes);
    }

    /// Writes 1 to 8 bytes at one address in several lanes.
    #[inline(always)]
    pub fn store_row(&mut self, mask: Mask, address: u64, bytes: u64, values: &Row) {
        let (shift, bits) = field(address, bytes);
        let row = &mut self.words[word(address)];
        let merged = Row::from_fn(|lane| row.0[lane] & !bits | values.0[lane] << shift & bits);
        row.assign(mask, &merged);
        self.mark_written(mask, address, bytes);
    }

    /// Copies between variables, each of which has its words to itself.
    #[inline(always)]
    pub fn copy(&mut self, mask: Mask, from: u64, to: u64, bytes: u64) {
        for (from, to) in words(from, bytes).zip(word(to)..) {
            if let Ok([source, target]) = self.words.get_disjoint_mut([from, to]) {
                target.assign(mask, source);
            }
            let source = self.written[from];
            for (target, source) in self.written[to].iter_mut().zip(source) {
                *target ^= (*target ^ source) & mask;
            }
        }
    }

    #[inline(always)]
    fn mark_written(&mut self, mask: Mask, address: u64, bytes: u64) {
        let start = (address - STACK_START) as usize;
        for writers in &mut self.written.as_flattened_mut()[start..][..bytes as usize] {
            *writers |= mask;
        }
    }

    pub fn mark_unwritten(&mut self, lane: usize, address: u64, bytes: u64) {
        let start = (address - STACK_START) as usize;
        for writers in &mut self.written.as_flattened_mut()[start..][..bytes as usize] {
            *writers &= !(1 << lane);
        }
    }

    /// The lanes that have written all of some bytes.
    #[inline(always)]
    pub fn writers(&self, address: u64, bytes: u64) -> Mask {
        let start = (address - STACK_START) as usize;
        let each = &self.written.as_flattened()[start..][..bytes as usize];
        each.iter().fold(Mask::MAX, |all, writers| all & writers)
    }
}
