//! The numbers that the host works out for a loop's own parameters.

use super::positions::{AXES, Positions};
use super::{Geometry, Plan, Polynomial, RawArg, ceiling, quotient};
use crate::tuning::SECTOR_BYTES;

/// A parameter of an entry in `ptx/`, whose comments define it, or one that binding adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    Start,
    End,
    TileLength,
    LastLength,
    LastBlock,
    GroupedBlocks,
    AlignedStart,
    TailStart,
    WholeTiles,
    FirstTailTile,
    Tiles,
    FollowedTiles,
    /// Where the regular positions start on an axis.
    RegularStart(u8),
    /// How many there are on an axis.
    RegularLength(u8),
}

impl Quantity {
    const COUNT: usize = 12 + 2 * AXES;

    /// The parameter of a loop that has this name.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "start" => Self::Start,
            "end" => Self::End,
            "tile_length" => Self::TileLength,
            "last_length" => Self::LastLength,
            "last_block" => Self::LastBlock,
            "grouped_blocks" => Self::GroupedBlocks,
            "aligned_start" => Self::AlignedStart,
            "tail_start" => Self::TailStart,
            "whole_tiles" => Self::WholeTiles,
            "first_tail_tile" => Self::FirstTailTile,
            "tiles" => Self::Tiles,
            "followed_tiles" => Self::FollowedTiles,
            _ => return None,
        })
    }

    #[inline]
    fn index(self) -> usize {
        match self {
            Self::Start => 0,
            Self::End => 1,
            Self::TileLength => 2,
            Self::LastLength => 3,
            Self::LastBlock => 4,
            Self::GroupedBlocks => 5,
            Self::AlignedStart => 6,
            Self::TailStart => 7,
            Self::WholeTiles => 8,
            Self::FirstTailTile => 9,
            Self::Tiles => 10,
            Self::FollowedTiles => 11,
            Self::RegularStart(axis) => 12 + usize::from(axis),
            Self::RegularLength(axis) => 12 + AXES + usize::from(axis),
        }
    }
}

/// Little-endian, so that a 32-bit parameter is the first four bytes.
pub(super) struct Quantities([[u8; 8]; Quantity::COUNT]);

impl Quantities {
    pub fn bytes(&self, quantity: Quantity) -> &[u8; 8] {
        &self.0[quantity.index()]
    }

    fn set(&mut self, quantity: Quantity, value: u64) {
        self.0[quantity.index()] = value.to_le_bytes();
    }
}

/// An address that moves with the position, and that a tile is best started at a multiple of.
#[derive(Debug)]
pub(crate) struct Anchor {
    /// The buffer that `offset` is from. Without one it is the whole address.
    pub parameter: Option<usize>,
    pub offset: Polynomial,
    /// The alignment without which a whole tile's accesses are not valid.
    pub vector_bytes: u32,
    /// How many of a tile's passes go over it: a load, a store, or both.
    pub passes: u32,
}

/// `s·B`. A tile too long for the loop's width holds any range whole, and so does the longest that fits.
pub(crate) fn tile_length(serialization: u64, block_length: u32, index_bits: u32) -> u64 {
    let length = serialization.saturating_mul(block_length.into());
    length.min(u64::MAX >> (64 - index_bits))
}

impl Plan {
    /// `is_spread` says that the grid was chosen to give each block less than a whole tile.
    #[inline]
    pub(super) fn quantities(
        &self,
        range: Positions,
        geometry: &Geometry,
        is_spread: bool,
        args: &[RawArg<'_>],
    ) -> Quantities {
        let mut quantities = Quantities(Default::default());
        let (start, end) = (range.first[0], range.last[0] + 1);
        quantities.set(Quantity::Start, start);
        quantities.set(Quantity::End, end);

        let mut regular = Some(range);
        if !self.assumptions.is_empty() {
            regular = self.assumptions.regular_part(range, args);
            for (axis, Positions { first, last }) in
                (0..AXES).filter_map(|axis| Some((axis, regular?)))
            {
                quantities.set(Quantity::RegularStart(axis as u8), first[axis]);
                quantities.set(
                    Quantity::RegularLength(axis as u8),
                    last[axis] - first[axis] + 1,
                );
            }
        }
        if let Some(factor) = geometry.serialization {
            self.set_block_tiles(&mut quantities, end - start, factor);
        } else if self.settings.primitive.has_free_mapping() {
            // The head reaches to the first aligned position at which tiles may start.
            let tiled = regular.unwrap_or(range);
            let (first, tiled_end) = (tiled.first[0], tiled.last[0] + 1);
            let (head_length, are_aligned) = self.head_length(first, args);
            let aligned_start = first + head_length.min(tiled_end - first);
            let whole_tiles = match regular.is_some() && are_aligned && !is_spread {
                true => quotient(tiled_end - aligned_start, self.group_length()),
                false => 0,
            };
            let blocks = geometry.grid_length.into();
            self.set_free_tiles(
                &mut quantities,
                [start, aligned_start, end],
                whole_tiles,
                blocks,
            );
        }
        quantities
    }

    #[inline]
    fn set_block_tiles(&self, quantities: &mut Quantities, length: u64, factor: u64) {
        let tile_length = tile_length(
            factor,
            self.settings.block_length,
            self.signature.index_bits(),
        );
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

    #[inline]
    fn set_free_tiles(
        &self,
        quantities: &mut Quantities,
        [start, aligned_start, end]: [u64; 3],
        whole_tiles: u64,
        blocks: u64,
    ) {
        // The count of tiles has 32 bits. The head and the tail may each end in a part of one.
        let most_tiles = u64::from(u32::MAX) - 2;
        let whole_tiles = whole_tiles.min(most_tiles - 1);
        let tail_start = aligned_start + whole_tiles * self.group_length();
        let (head_length, tail_length) = (aligned_start - start, end - tail_start);

        let threads = u64::from(self.settings.block_length);
        let loose_rows = ceiling(head_length + tail_length, threads);
        let mut rows = ceiling(end - start, blocks * threads).min(self.loose_rows.into());
        if loose_rows > most_tiles - whole_tiles {
            rows = rows.max(ceiling(loose_rows, most_tiles - whole_tiles));
        }
        let tile_length = tile_length(rows, threads as u32, self.signature.index_bits());
        let first_tail_tile = whole_tiles + ceiling(head_length, tile_length);
        let tiles = first_tail_tile + ceiling(tail_length, tile_length);
        quantities.set(Quantity::AlignedStart, aligned_start);
        quantities.set(Quantity::TailStart, tail_start);
        quantities.set(Quantity::TileLength, tile_length);
        quantities.set(Quantity::WholeTiles, whole_tiles);
        quantities.set(Quantity::FirstTailTile, first_tail_tile);
        quantities.set(Quantity::Tiles, tiles);
        quantities.set(Quantity::FollowedTiles, tiles.saturating_sub(blocks));
    }

    /// How far after `first` the accesses are best aligned, and whether all vectors are aligned there.
    /// Vectors come first, and then as many passes as possible that start on a sector.
    #[inline]
    fn head_length(&self, first: u64, args: &[RawArg<'_>]) -> (u64, bool) {
        let misfit = |position: u64| {
            let (mut splits_vectors, mut split_passes) = (false, 0);
            for anchor in &self.anchors {
                let offset = anchor.offset.evaluate(args);
                let base = match anchor.parameter.map(|parameter| args[parameter]) {
                    Some(RawArg::Buffer { address, .. }) => address,
                    _ => 0,
                };
                let moved = position.wrapping_mul(offset.steps[0] as u64);
                let address = base
                    .wrapping_add(offset.constant as u64)
                    .wrapping_add(moved);
                splits_vectors |= address & u64::from(anchor.vector_bytes - 1) != 0;
                split_passes +=
                    anchor.passes * u32::from(!address.is_multiple_of(SECTOR_BYTES.into()));
            }
            (splits_vectors, split_passes)
        };
        let mut best = (misfit(first), 0);
        for head in 1..u64::from(SECTOR_BYTES) {
            if best.0 == (false, 0) {
                break;
            }
            best = best.min((misfit(first.wrapping_add(head)), head));
        }
        (best.1, !best.0.0)
    }
}
