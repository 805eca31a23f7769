//! The launch of a whole kernel: its grid, and the checks on it.

use super::{Layout, Parameter, RawArg, Signature, Slots, WARP_LENGTH, placement, refuse};
use crate::backend::{Function, Limits, RawLaunch};
use crate::error::Result;

/// What every CUDA device allows, but for a grid's first extent, which the device gives.
const GRID_HEIGHT: u32 = 65_535;
const BLOCK_EXTENTS: [u32; 3] = [1024, 1024, 64];
const BLOCK_THREADS: u64 = 1024;

/// The size of a grid or a block: a `u32`, or an array of one to three with x first, as in CUDA's
/// `dim3`. The trait is sealed.
pub trait Extents: sealed::Extents {}

pub(crate) mod sealed {
    pub trait Extents {
        fn padded(self) -> [u32; 3];
    }
}

macro_rules! extents {
    ($($type:ty: $given:pat => $padded:expr,)*) => {$(
        impl Extents for $type {}

        impl sealed::Extents for $type {
            fn padded(self) -> [u32; 3] {
                let $given = self;
                $padded
            }
        }
    )*};
}

extents! {
    u32: x => [x, 1, 1],
    [u32; 1]: [x] => [x, 1, 1],
    [u32; 2]: [x, y] => [x, y, 1],
    [u32; 3]: all => all,
}

/// How a [`WholeKernel`](crate::WholeKernel) is launched: what CUDA writes between `<<<` and `>>>`.
///
/// ```
/// use ptx_stride::Grid;
///
/// let line = Grid::new(8, 256);
/// let tiles = Grid::new([40, 30], [16, 16]).shared_bytes(1024);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    blocks: [u32; 3],
    threads: [u32; 3],
    shared_bytes: u32,
}

impl Grid {
    /// A grid of `blocks`, each of which has `threads`.
    pub fn new(blocks: impl Extents, threads: impl Extents) -> Self {
        Self {
            blocks: blocks.padded(),
            threads: threads.padded(),
            shared_bytes: 0,
        }
    }

    /// Gives each block this much dynamic shared memory, for an `.extern .shared` array.
    #[must_use]
    pub fn shared_bytes(mut self, bytes: u32) -> Self {
        self.shared_bytes = bytes;
        self
    }
}

/// The blocks that a kernel accepts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockRule {
    /// Its `.reqntid`.
    pub required: Option<[u32; 3]>,
    /// Its `.maxntid`, of which only the product counts.
    pub largest: Option<[u32; 3]>,
    /// The name of a loop in it that needs whole warps.
    pub warp_loop: Option<&'static str>,
}

pub(crate) fn volume(extents: [u32; 3]) -> u64 {
    extents
        .into_iter()
        .map(u64::from)
        .fold(1, u64::saturating_mul)
}

impl BlockRule {
    /// Why the kernel cannot have this block.
    pub fn objection(self, block: [u32; 3]) -> Option<String> {
        let most = self
            .largest
            .map_or(BLOCK_THREADS, volume)
            .min(BLOCK_THREADS);
        let threads = volume(block);
        if let Some(name) = self
            .warp_loop
            .filter(|_| !block[0].is_multiple_of(WARP_LENGTH))
        {
            return Some(format!(
                "{name} needs whole warps, but the block length {} is not a multiple of {WARP_LENGTH}",
                block[0]
            ));
        }
        match self.required {
            Some(required) if required != block => Some(format!(
                "the kernel needs a block of {required:?} (its `.reqntid`), not {block:?}"
            )),
            _ if threads > most => Some(format!(
                "a block of {threads} threads is more than the {most} that the kernel can have"
            )),
            _ => outside("block", block, BLOCK_EXTENTS),
        }
    }
}

fn outside(what: &str, extents: [u32; 3], limits: [u32; 3]) -> Option<String> {
    let fits = (extents.iter().zip(limits)).all(|(extent, limit)| (1..=limit).contains(extent));
    (!fits).then(|| format!("a {what} of {extents:?} is not between [1, 1, 1] and {limits:?}"))
}

/// What the binder tells a launch about a whole kernel.
#[derive(Debug)]
pub(crate) struct GridPlan {
    pub signature: Signature,
    pub blocks: BlockRule,
}

impl Signature {
    /// That of a whole kernel. It has no position, and its threads count in 32 bits.
    pub fn of_entry(parameters: Vec<Parameter>, from_options: bool) -> Self {
        Self {
            from_options,
            ..Self::new(Layout::of::<u32>(), parameters)
        }
    }
}

impl GridPlan {
    /// Checks a launch and hands it to `start`. `args` has a value of the right kind and size for each
    /// parameter of the signature.
    #[inline]
    pub fn prepare(
        &self,
        grid: &Grid,
        args: &[RawArg<'_>],
        function: &impl Function,
        start: impl FnOnce(&RawLaunch<'_>) -> Result<()>,
    ) -> Result<()> {
        self.objection(grid, &function.limits())
            .map_or(Ok(()), refuse)?;
        let mut buffers = Slots::new();
        buffers.extend(placement::lent(&self.signature, args));
        placement::check(&self.signature, &buffers)?;
        let mut params = Slots::new();
        params.extend(args.iter().map(RawArg::passed));
        start(&RawLaunch {
            grid: grid.blocks,
            block: grid.threads,
            shared_bytes: grid.shared_bytes,
            params: &params,
            buffers: &buffers,
        })
    }

    fn objection(&self, grid: &Grid, limits: &Limits) -> Option<String> {
        let (asked, most) = (grid.shared_bytes, limits.shared_bytes);
        if asked > most {
            return Some(format!(
                "{asked} bytes of dynamic shared memory are more than the {most} that a block of this kernel can have"
            ));
        }
        outside(
            "grid",
            grid.blocks,
            [limits.grid_length, GRID_HEIGHT, GRID_HEIGHT],
        )
        .or_else(|| self.blocks.objection(grid.threads))
    }
}
