//! The numbers that the host works out for a loop's own parameters.

use super::{Geometry, Plan, RawArg};

/// A parameter of an entry in `ptx/`, whose comments define it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    Start,
    End,
    TileLength,
    LastBlock,
    LastLength,
    HeadLength,
    WholeTiles,
    LooseLength,
    Tiles,
}

/// Little-endian, so that a 32-bit parameter is the first four bytes.
pub(super) struct Quantities([[u8; 8]; Quantity::Tiles as usize + 1]);

impl Quantities {
    pub fn bytes(&self, quantity: Quantity) -> &[u8; 8] {
        &self.0[quantity as usize]
    }

    fn set(&mut self, quantity: Quantity, value: u64) {
        self.0[quantity as usize] = value.to_le_bytes();
    }
}

/// `s·B`. A tile too long for the loop's width holds any range whole, and so does the longest that fits.
pub(crate) fn tile_length(serialization: u64, block_length: u32, index_bits: u32) -> u64 {
    let length = serialization.saturating_mul(block_length.into());
    length.min(u64::MAX >> (64 - index_bits))
}

impl Plan {
    /// For a range that is not empty.
    #[inline]
    pub(super) fn quantities(
        &self,
        start: u64,
        end: u64,
        geometry: &Geometry,
        args: &[RawArg<'_>],
    ) -> Quantities {
        let mut quantities = Quantities(Default::default());
        let length = end - start;
        quantities.set(Quantity::Start, start);
        quantities.set(Quantity::End, end);
        if let Some(factor) = geometry.serialization {
            let tile_length =
                tile_length(factor, geometry.block_length, self.signature.index_bits());
            let last_block = (length - 1) / tile_length;
            quantities.set(Quantity::TileLength, tile_length);
            quantities.set(Quantity::LastBlock, last_block);
            quantities.set(Quantity::LastLength, length - last_block * tile_length);
        }
        if self.signature.elementwise {
            let head_length = self
                .head_length(start, args)
                .map_or(length, |head| head.min(length));
            let whole_tiles = (length - head_length) / self.group_length();
            quantities.set(Quantity::HeadLength, head_length);
            quantities.set(Quantity::WholeTiles, whole_tiles);
            quantities.set(
                Quantity::LooseLength,
                length - whole_tiles * self.group_length(),
            );
            quantities.set(Quantity::Tiles, length.div_ceil(self.group_length()));
        }
        quantities
    }

    /// How far after `start` every buffer of a `map` is aligned for its vector accesses, if anywhere.
    fn head_length(&self, start: u64, args: &[RawArg<'_>]) -> Option<u64> {
        (0..u64::from(self.run_length)).find(|&head| {
            self.buffers(args).all(|(buffer, parameter)| {
                let element_bytes = parameter.layout.bytes as u64;
                let offset = start.wrapping_add(head).wrapping_mul(element_bytes);
                let access_bytes = super::access_bytes(self.run_length, element_bytes);
                buffer.address.wrapping_add(offset) & (access_bytes - 1) == 0
            })
        })
    }
}
