//! The numbers that the host works out for a loop's own parameters.

use super::{Geometry, Plan, RawArg, ceiling, quotient};

/// A parameter of an entry in `ptx/`, whose comments define it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    Start,
    End,
    TileLength,
    LastLength,
    LastBlock,
    GroupedBlocks,
    AlignedStart,
    HeadLength,
    LooseLength,
    WholeTiles,
    Tiles,
    FollowedTiles,
}

/// Little-endian, so that a 32-bit parameter is the first four bytes.
pub(super) struct Quantities([[u8; 8]; Quantity::FollowedTiles as usize + 1]);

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
            let last_block = quotient(length - 1, tile_length);
            let last_length = length - last_block * tile_length;
            let has_group = |positions| u64::from(positions >= self.group_length());
            quantities.set(Quantity::TileLength, tile_length);
            quantities.set(Quantity::LastBlock, last_block);
            quantities.set(Quantity::LastLength, last_length);
            quantities.set(
                Quantity::GroupedBlocks,
                last_block * has_group(tile_length) + has_group(last_length),
            );
        }
        if self.signature.elementwise {
            let head_length = self
                .head_length(start, args)
                .map_or(length, |head| head.min(length));
            // The count of tiles has 32 bits, and must leave room for a loose one.
            let whole_tiles =
                quotient(length - head_length, self.group_length()).min(u64::from(u32::MAX) - 1);
            let loose_length = length - whole_tiles * self.group_length();
            let blocks = u64::from(geometry.grid_length);
            let spare_threads =
                blocks.saturating_sub(whole_tiles).max(1) * u64::from(geometry.block_length);
            let rows = ceiling(loose_length, spare_threads).max(1);
            let tile_length = tile_length(rows, geometry.block_length, self.signature.index_bits());
            let tiles = whole_tiles + ceiling(loose_length, tile_length);
            quantities.set(Quantity::AlignedStart, start + head_length);
            quantities.set(Quantity::HeadLength, head_length);
            quantities.set(Quantity::LooseLength, loose_length);
            quantities.set(Quantity::TileLength, tile_length);
            quantities.set(Quantity::WholeTiles, whole_tiles);
            quantities.set(Quantity::Tiles, tiles);
            quantities.set(Quantity::FollowedTiles, tiles.saturating_sub(blocks));
        }
        quantities
    }

    /// How far after `start` every buffer of a `map` is aligned for its vector accesses, if anywhere.
    #[inline]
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
