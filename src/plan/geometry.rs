//! From a range to a grid.

use super::{Plan, Primitive, Promises, WARP_LENGTH, ceiling, quotient, refuse};
use crate::backend::Limits;
use crate::error::Result;
use crate::tuning;

/// A launch as it was asked for. The ends are wide enough for every `Size`, and not yet checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub start: i128,
    pub end: i128,
    pub grid_length: Option<u32>,
    pub shared_bytes: u32,
}

/// The shape of a launch, from [`Loaded::geometry`](crate::Loaded::geometry).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// `G`, the number of blocks. It is 0 for an empty range.
    pub grid_length: u32,
    /// `B`, the threads in a block.
    pub block_length: u32,
    /// `s`, for a block-stride loop over a range that is not empty.
    pub serialization: Option<u64>,
}

impl Plan {
    #[inline]
    pub fn geometry(&self, request: &Request, limits: &Limits) -> Result<Geometry> {
        let length = self.length(request)?;
        let block_length = self.settings.block_length;
        if length == 0 {
            return Ok(Geometry {
                grid_length: 0,
                block_length,
                serialization: None,
            });
        }
        if request.shared_bytes > limits.shared_bytes {
            let (asked, most) = (request.shared_bytes, limits.shared_bytes);
            return refuse(format!(
                "{asked} bytes of dynamic shared memory are more than the {most} that a block of this kernel can have"
            ));
        }
        let blocks = match request.grid_length {
            Some(0) => {
                return refuse(format!(
                    "a grid of 0 blocks cannot cover {length} positions"
                ));
            }
            Some(blocks) => blocks.into(),
            None => self.default_grid(length, limits),
        };
        if blocks > limits.grid_length.into() {
            let most = limits.grid_length;
            return refuse(format!(
                "{length} positions on a grid of {blocks} blocks: the device launches at most {most} blocks"
            ));
        }
        let serialization = match self.settings.primitive {
            Primitive::BlockStride(promises) => Some(self.serialization(promises, length, blocks)?),
            _ => None,
        };
        Ok(Geometry {
            grid_length: blocks as u32,
            block_length,
            serialization,
        })
    }

    #[inline]
    pub(super) fn length(&self, &Request { start, end, .. }: &Request) -> Result<u64> {
        let size = self.signature.size;
        if start < 0 {
            refuse(format!(
                "the range {start}..{end} starts at a negative position"
            ))
        } else if end < start {
            refuse(format!(
                "the range {start}..{end} has the negative length {}",
                end.saturating_sub(start)
            ))
        } else if end > size.maximum().into() {
            refuse(format!(
                "the range {start}..{end} ends past {}, the maximum of {}",
                size.maximum(),
                size.name
            ))
        } else {
            Ok((end - start) as u64)
        }
    }

    #[inline]
    fn default_grid(&self, length: u64, limits: &Limits) -> u64 {
        let threads = u64::from(self.settings.block_length);
        let most = u64::from(limits.grid_length);
        let resident = u64::from(limits.resident_blocks).clamp(1, most);
        let group_length = self.group_length();
        match (self.settings.primitive, self.settings.serialization) {
            (Primitive::GridStride, _) => ceiling(length, threads).min(resident),
            (Primitive::WarpPerElement, _) => {
                ceiling(length, threads / u64::from(WARP_LENGTH)).min(resident)
            }
            (Primitive::EachBlock | Primitive::EachWarp, _) => 1,
            (Primitive::ForEach | Primitive::Map, _) if self.is_small(length, limits) => {
                let rows = self.spread_rows(length, limits).min(self.loose_rows.into());
                ceiling(length, rows * threads).min(most)
            }
            // A block for each whole tile, and one for each loose tile of the tail.
            (Primitive::ForEach | Primitive::Map, _) => {
                let tiles = quotient(length, group_length);
                let loose_length = u64::from(self.loose_rows) * threads;
                (tiles + ceiling(length - tiles * group_length, loose_length)).min(most)
            }
            (Primitive::BlockStride(_), Some(factor)) => {
                ceiling(length, u64::from(factor) * threads)
            }
            (Primitive::BlockStride(promises), None) => {
                let tile_length = match self.is_small(length, limits) {
                    true => self.spread_rows(length, limits) * threads,
                    false => group_length,
                };
                let mut blocks = ceiling(length, tile_length).min(most);
                if promises.partial_cover {
                    blocks = blocks.min(quotient(length - 1, threads)).max(1);
                }
                // Rounding the factor up can leave the last blocks with nothing.
                ceiling(
                    length,
                    ceiling(length, blocks * threads).saturating_mul(threads),
                )
            }
        }
    }

    /// Whether a whole tile for each block would leave some multiprocessors with none.
    #[inline]
    pub(super) fn is_small(&self, length: u64, limits: &Limits) -> bool {
        length < u64::from(limits.multiprocessors) * self.group_length()
    }

    /// The positions that a thread takes in a small launch.
    fn spread_rows(&self, length: u64, limits: &Limits) -> u64 {
        let blocks = u64::from(limits.multiprocessors) * tuning::SMALL_LAUNCH_BLOCKS;
        (length / (blocks * u64::from(self.settings.block_length))).max(1)
    }

    /// The factor of a block-stride launch that covers its range and keeps its promises.
    #[inline]
    fn serialization(&self, promises: Promises, length: u64, blocks: u64) -> Result<u64> {
        let threads = u64::from(self.settings.block_length);
        let factor = match self.settings.serialization {
            Some(factor) => factor.into(),
            None => ceiling(length, blocks * threads),
        };
        let tile_length = u128::from(factor) * u128::from(threads);
        let covered = u128::from(blocks) * tile_length;
        let last_start = covered - tile_length;
        let broken = "the launch breaks the promise that";
        if covered < length.into() {
            refuse(format!(
                "{blocks} blocks of {threads} threads with serialization factor {factor} cover {covered} positions, fewer than the length {length}"
            ))
        } else if promises.divisible && !length.is_multiple_of(threads) {
            refuse(format!(
                "{broken} the length is divisible by the block length: {length} is not a multiple of {threads}"
            ))
        } else if promises.partial_cover && blocks * threads >= length {
            refuse(format!(
                "{broken} the grid does not fully cover the length: {blocks} blocks of {threads} are {} threads, for {length} positions",
                blocks * threads
            ))
        } else if promises.partial_cover && last_start >= length.into() {
            refuse(format!(
                "{broken} the grid does not fully cover the length: with serialization factor {factor}, the last of {blocks} blocks of {threads} starts at {last_start}, past the end of {length} positions"
            ))
        } else {
            Ok(factor)
        }
    }
}
