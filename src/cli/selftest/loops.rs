//! The loops over a range, each with the threads that the manual says take a position.

use std::ops::Range;

use crate::plan::WARP_LENGTH;
use crate::{
    BlockStride, Body, EachBlock, EachWarp, Flags, ForEach, Geometry, GridStride, Kernel, Params,
    Result, Size, WarpPerElement,
};

/// The default block length, which the loops here keep.
pub(super) const BLOCK_LENGTH: u64 = 256;

pub(super) struct Loop<S, A> {
    pub name: &'static str,
    pub mapping: Mapping,
    pub bind: Binding<S, A>,
}

type Binding<S, A> = fn(&Body<S, A>) -> Result<Kernel<S, A>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mapping {
    /// Some one thread.
    Unspecified,
    Grid,
    Block,
    /// Block stride whose flags or settings allow only whole blocks, and more of them than the grid has.
    PromisedBlock,
    Warp,
    EachBlock,
    EachWarp,
}

pub(super) fn all<S: Size, A: Params>() -> Vec<Loop<S, A>> {
    macro_rules! loops {
        ($($name:literal, $mapping:ident: $loop:expr;)*) => {
            vec![$(Loop { name: $name, mapping: Mapping::$mapping, bind: |body| body.bind($loop) },)*]
        };
    }
    loops! {
        "for each", Unspecified: ForEach::default();
        "grid stride", Grid: GridStride::default();
        "grid stride, called", Grid: GridStride::default().plain_call();
        "block stride", Block: BlockStride::<Flags>::default();
        "block stride, serialization 8", Block: BlockStride::<Flags>::default().serialization(8);
        "block stride, divisible", PromisedBlock: BlockStride::<Flags<true>>::default();
        "block stride, partial cover", PromisedBlock: BlockStride::<Flags<false, false>>::default();
        "block stride, both promises", PromisedBlock: BlockStride::<Flags<true, false>>::default();
        "warp per element", Warp: WarpPerElement::default();
        "each block", EachBlock: EachBlock::default();
        "each warp", EachWarp: EachWarp::default();
    }
}

impl Mapping {
    /// Whether one thread takes a position.
    pub fn is_exclusive(self) -> bool {
        !matches!(self, Self::Warp | Self::EachBlock | Self::EachWarp)
    }

    /// A length near this one that keeps the loop's promises on a grid of up to three blocks.
    pub fn legal_length(self, length: u64) -> u64 {
        match self {
            Self::PromisedBlock => (length / BLOCK_LENGTH).max(6) * BLOCK_LENGTH,
            _ => length,
        }
    }

    /// The threads that take the position `offset` from the range's start, numbered through the grid.
    /// An unspecified one counts as thread 0.
    pub fn threads(self, offset: u64, geometry: &Geometry) -> impl Iterator<Item = u64> {
        let (block, warp) = (u64::from(geometry.block_length), u64::from(WARP_LENGTH));
        let grid = u64::from(geometry.grid_length) * block;
        let (first, step, count) = match self {
            Self::Unspecified => (0, 0, 1),
            Self::Grid => (offset % grid, 0, 1),
            Self::Block | Self::PromisedBlock => {
                let tile = geometry.serialization.unwrap_or(1) * block;
                (offset / tile * block + offset % block, 0, 1)
            }
            Self::Warp => (offset % (grid / warp) * warp, 1, warp),
            Self::EachBlock => (offset % block, block, grid / block),
            Self::EachWarp => (offset % warp, warp, grid / warp),
        };
        (0..count).map(move |index| first + index * step)
    }
}

pub(super) fn maximum<S: Size>() -> u64 {
    S::max_value().to_u64().unwrap_or(u64::MAX)
}

/// The callers keep to [`maximum`].
pub(super) fn range<S: Size>(start: u64, length: u64) -> Range<S> {
    let narrow = |value: u64| S::from(value).unwrap_or(S::max_value());
    narrow(start)..narrow(start + length)
}
