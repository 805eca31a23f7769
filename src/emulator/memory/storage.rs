//! The bytes of one allocation.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::error::{Error, ErrorKind, Result};
use crate::syntax::Name;

/// Of the host's cache.
const LINE_BYTES: usize = 64;

/// Memory that any host thread may touch at any time. It is only ever accessed as 32-bit atomics,
/// so a racy kernel gives wrong values at worst, and never undefined behaviour in this process.
#[derive(Default)]
pub(in crate::emulator) struct Storage {
    /// The generic address of the first byte.
    pub address: u64,
    pub bytes: u64,
    /// Of a variable.
    pub name: Option<Name>,
    words: Box<[AtomicU32]>,
    /// The index of the first word in use. It starts a cache line, so that warps share none.
    first: usize,
}

impl Storage {
    /// The system hands out large zeroed blocks lazily, so untouched pages cost nothing.
    pub fn zeroed(address: u64, bytes: u64, name: Option<Name>) -> Result<Self> {
        // Asking the allocator for that alignment would make it clear every page at once.
        let words = usize::try_from(bytes.div_ceil(4) + LINE_BYTES as u64 / 4).ok();
        let words = words.and_then(|words| bytemuck::try_zeroed_slice_box(words).ok());
        let words: Box<[AtomicU32]> = words.ok_or_else(|| out_of_memory(bytes))?;
        Ok(Self {
            address,
            bytes,
            name,
            first: words.as_ptr().addr().wrapping_neg() % LINE_BYTES / 4,
            words,
        })
    }

    #[inline(always)]
    fn index(&self, offset: u64) -> usize {
        self.first + offset as usize / 4
    }

    /// The size of a buffer, and 0 for anything with a name.
    pub fn buffer_bytes(&self) -> u64 {
        if self.name.is_none() { self.bytes } else { 0 }
    }

    #[inline]
    pub fn words(&self, offset: u64, bytes: u64) -> &[AtomicU32] {
        &self.words[self.index(offset)..][..bytes as usize / 4]
    }

    /// Asks the processor to fetch some bytes ahead of time, if they exist.
    #[inline(always)]
    pub fn prefetch(&self, offset: u64, bytes: u64) {
        for line in 0..(bytes as usize).div_ceil(LINE_BYTES) {
            if let Some(_word) = self.words.get(self.index(offset) + line * LINE_BYTES / 4) {
                #[cfg(target_arch = "x86_64")]
                #[allow(unused_unsafe, reason = "newer compilers count it as safe")]
                // SAFETY: every x86-64 processor has SSE, and a prefetch has no effect but on speed.
                unsafe {
                    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
                    _mm_prefetch::<_MM_HINT_T0>(_word.as_ptr().cast());
                }
            }
        }
    }

    /// Reads 1, 2, 4 or 8 aligned bytes. The result may have more bytes above them.
    #[inline(always)]
    pub fn load(&self, offset: u64, bytes: u64) -> u64 {
        let word = |index: usize| u64::from(self.words[index].load(Relaxed));
        let index = self.index(offset);
        match bytes {
            8 => word(index) | word(index + 1) << 32,
            _ => word(index) >> (offset % 4 * 8),
        }
    }

    /// Writes 1, 2, 4 or 8 aligned bytes.
    #[inline(always)]
    pub fn store(&self, offset: u64, bytes: u64, value: u64) {
        let index = self.index(offset);
        let word = &self.words[index];
        if bytes < 4 {
            // Another thread may own the rest of the word.
            let shift = offset % 4 * 8;
            let mask = ((1 << (bytes * 8)) - 1) << shift;
            let change = (word.load(Relaxed) ^ (value as u32) << shift) & mask;
            word.fetch_xor(change, Relaxed);
            return;
        }
        word.store(value as u32, Relaxed);
        if bytes == 8 {
            self.words[index + 1].store((value >> 32) as u32, Relaxed);
        }
    }

    pub fn read(&self, offset: u64, into: &mut [u8]) {
        let (head, rest) = into.split_at_mut(unaligned_head(offset, into.len()));
        let (whole, tail) = rest.as_chunks_mut::<4>();
        let (start, bytes) = (offset + head.len() as u64, whole.len() as u64 * 4);
        for (chunk, word) in whole.iter_mut().zip(self.words(start, bytes)) {
            *chunk = word.load(Relaxed).to_le_bytes();
        }
        for (byte, at) in
            (head.iter_mut().zip(offset..)).chain(tail.iter_mut().zip(start + bytes..))
        {
            *byte = self.load(at, 1) as u8;
        }
    }

    pub fn write(&self, offset: u64, from: &[u8]) {
        let (head, rest) = from.split_at(unaligned_head(offset, from.len()));
        let (whole, tail) = rest.as_chunks::<4>();
        let (start, bytes) = (offset + head.len() as u64, whole.len() as u64 * 4);
        for (chunk, word) in whole.iter().zip(self.words(start, bytes)) {
            word.store(u32::from_le_bytes(*chunk), Relaxed);
        }
        for (&byte, at) in (head.iter().zip(offset..)).chain(tail.iter().zip(start + bytes..)) {
            self.store(at, 1, byte.into());
        }
    }
}

/// How many of `length` bytes from `offset` come before a word boundary.
fn unaligned_head(offset: u64, length: usize) -> usize {
    length.min((offset.wrapping_neg() % 4) as usize)
}

pub(super) fn out_of_memory(bytes: u64) -> Error {
    let message = format!("out of memory: the emulator cannot allocate {bytes} bytes");
    Error::new(ErrorKind::Device, message)
}
