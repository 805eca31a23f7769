//! The stacks of a warp's threads.

use std::collections::TryReserveError;
use std::ops::Range;

use super::STACK_START;
use crate::emulator::lanes::{LANES, Mask, lanes};

/// Addresses here are local ones, and the caller has checked them against the frames.
#[derive(Default)]
pub(in crate::emulator) struct LocalMemory {
    stacks: [Stack; LANES],
    /// Of every stack.
    length: usize,
}

#[derive(Default)]
struct Stack {
    bytes: Vec<u8>,
    written: Vec<bool>,
}

#[inline]
fn range(address: u64, bytes: u64) -> Range<usize> {
    let start = (address - STACK_START) as usize;
    start..start + bytes as usize
}

impl LocalMemory {
    /// Makes room for a frame, and marks it as never written.
    pub fn open(&mut self, mask: Mask, address: u64, bytes: u64) -> Result<(), TryReserveError> {
        let frame = range(address, bytes);
        // Whole words, so that the bytes around any access exist.
        let length = frame.end.next_multiple_of(8);
        if length > self.length {
            for stack in &mut self.stacks {
                stack.bytes.try_reserve(length - self.length)?;
                stack.written.try_reserve(length - self.length)?;
                stack.bytes.resize(length, 0);
                stack.written.resize(length, false);
            }
            self.length = length;
        }
        if bytes > 0 {
            for lane in lanes(mask) {
                self.stacks[lane].written[frame.clone()].fill(false);
            }
        }
        Ok(())
    }

    /// Reads 1, 2, 4 or 8 aligned bytes. The result may have more bytes above them.
    #[inline]
    pub fn load(&self, lane: usize, address: u64) -> u64 {
        let (words, _) = self.stacks[lane].bytes.as_chunks::<8>();
        u64::from_le_bytes(words[range(address, 0).start / 8]) >> (address % 8 * 8)
    }

    /// Writes up to 8 bytes.
    #[inline]
    pub fn store(&mut self, lane: usize, address: u64, bytes: u64, value: u64) {
        let stack = &mut self.stacks[lane];
        for (at, byte) in range(address, bytes).zip(value.to_le_bytes()) {
            stack.bytes[at] = byte;
            stack.written[at] = true;
        }
    }

    pub fn copy(&mut self, lane: usize, from: u64, to: u64, bytes: u64) {
        let stack = &mut self.stacks[lane];
        let (from, to) = (range(from, bytes), range(to, bytes).start);
        stack.bytes.copy_within(from.clone(), to);
        stack.written.copy_within(from, to);
    }

    /// Which bytes of a lane's stack have been written, and the index of an address among them.
    #[inline]
    pub fn written(&self, lane: usize, address: u64) -> (&[bool], usize) {
        (&self.stacks[lane].written, range(address, 0).start)
    }
}
