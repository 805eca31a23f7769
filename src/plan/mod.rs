//! Everything about a launch that needs no Rust types and no device: the signature, the loop's
//! settings, the grid, the checks on buffers, and the bytes of the parameters.

mod bounds;
mod box_tiles;
mod combine;
mod conditions;
mod geometry;
mod grid;
mod line_tiles;
mod placement;
mod polynomial;
mod positions;
mod quantity;
mod request;
mod settings;
mod signature;

pub(crate) use bounds::Obligations;
pub(crate) use box_tiles::{ONE_PLANE, row_length};
pub use combine::Combine;
pub(crate) use combine::{Combiner, Operation, VALUE_BYTES};
pub(crate) use conditions::{
    Assumptions, Comparison, Comparisons, Footprint, Pair, Relation, Widening, Widenings,
};
pub use geometry::Geometry;
pub(crate) use grid::{BlockRule, GridPlan, volume};
pub use grid::{Extents, Grid};
pub(crate) use line_tiles::{Anchor, tile_length};
pub(crate) use polynomial::{Field, Polynomial, Terms, limits};
pub(crate) use positions::{AXES, Affine, Positions, Sweep};
pub(crate) use quantity::Quantity;
pub(crate) use request::Request;
pub(crate) use settings::{Primitive, Promises, Settings, WARP_LENGTH};
pub(crate) use signature::{Class, Layout, Parameter, Role, Signature};

use std::sync::Arc;

use smallvec::SmallVec;

use crate::backend::{Function, Lent, Limits, Origin, RawLaunch};
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::Sources;
use quantity::Quantities;

/// Room for a loop's parameters and the longest tuple of arguments, so that a launch does not allocate.
/// Fill one with `extend`: `collect` would then move all of its room, which is slow enough to measure.
pub(crate) type Slots<T> = SmallVec<[T; 24]>;

/// An argument with its type erased. `pub` only for the sealed traits that return it.
#[derive(Clone, Copy, Debug)]
pub enum RawArg<'a> {
    Value(&'a [u8]),
    Buffer {
        address: u64,
        bytes: u64,
        origin: Origin,
    },
}

impl RawArg<'_> {
    /// The bytes of the kernel's parameter.
    #[inline]
    fn passed(&self) -> &[u8] {
        match self {
            Self::Value(bytes) => bytes,
            Self::Buffer { address, .. } => bytemuck::bytes_of(address),
        }
    }

    /// Refuses memory that safe code could free while a kernel uses it.
    #[inline]
    pub(crate) fn require_borrow(&self, argument: usize) -> Result<()> {
        match self {
            Self::Buffer {
                origin: Origin::Unborrowed,
                ..
            } => refuse(format!(
                "argument {argument} is a `DeviceSlice`, which does not keep its memory alive; pass the `DeviceBuffer`, a part of what `Scope::lend` returns, or use the unsafe `launch`"
            )),
            _ => Ok(()),
        }
    }
}

/// What the binder tells a launch about its kernel.
#[derive(Debug)]
pub(crate) struct Plan {
    pub signature: Signature,
    pub settings: Settings,
    /// Positions that a thread takes in one trip round the unrolled loop.
    pub copies: u32,
    /// The most positions that a thread takes in a loose tile of `for-each` or `map`.
    pub loose_rows: u32,
    /// The entry's parameters before the user's, each with its size.
    pub quantities: Vec<(Quantity, usize)>,
    /// The accesses that every position makes.
    pub certain: Vec<Arc<Footprint>>,
    pub assumptions: Assumptions,
    pub anchors: Vec<Anchor>,
    /// What a safe launch has to test. It is empty where no launch is safe.
    pub obligations: Obligations,
    /// Where the spans of the footprints point.
    pub sources: Sources,
}

/// `/`, but quick for the powers of two that most blocks and tiles are. A launch has several in a row.
#[inline]
fn quotient(dividend: u64, divisor: u64) -> u64 {
    match divisor.is_power_of_two() {
        true => dividend >> divisor.trailing_zeros(),
        false => dividend / divisor,
    }
}

/// As [`quotient`], rounded up.
#[inline]
fn ceiling(dividend: u64, divisor: u64) -> u64 {
    dividend
        .checked_sub(1)
        .map_or(0, |less| quotient(less, divisor) + 1)
}

#[cold]
fn refuse<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::Launch, message))
}

impl Plan {
    /// Checks a launch and hands it to `start`, unless its range is empty. `args` has a value of the
    /// right kind and size for each parameter of the signature.
    #[inline]
    pub fn prepare(
        &self,
        request: &Request,
        args: &[RawArg<'_>],
        function: &impl Function,
        start: impl FnOnce(&RawLaunch<'_>) -> Result<()>,
    ) -> Result<()> {
        self.prepare_with(request, args, None, function, start)
    }

    /// The same for a reduction, which has scratch memory and is launched for an empty range too.
    #[inline]
    pub fn prepare_with(
        &self,
        request: &Request,
        args: &[RawArg<'_>],
        scratch: Option<Lent>,
        function: &impl Function,
        start: impl FnOnce(&RawLaunch<'_>) -> Result<()>,
    ) -> Result<()> {
        let limits = function.limits_with(request.shared_bytes)?;
        let range = request.positions(&self.signature.size)?;
        let geometry = self.geometry_of(range, request, &limits)?;
        if geometry.grid_length == 0 {
            return Ok(());
        }
        let mut buffers = Slots::new();
        buffers.extend(placement::lent(&self.signature, args));
        placement::check(&self.signature, &buffers)?;

        let mut quantities = Quantities::new();
        if let Some(range) = range {
            if function.runs_every_block() {
                self.check_overruns(range, args)?;
            }
            self.cut_range(&mut quantities, range, (request, &geometry, &limits), args);
        }
        if let Some(scratch) = scratch {
            self.check_result(args)?;
            quantities.set(Quantity::Scratch, scratch.address);
            buffers.push(scratch);
        }
        let mut params = Slots::new();
        let own = self.quantities.iter();
        params.extend(own.map(|&(quantity, bytes)| &quantities.bytes(quantity)[..bytes]));
        params.extend(args.iter().map(RawArg::passed));
        start(&RawLaunch {
            grid: [geometry.grid_length, 1, 1],
            block: [geometry.block_length, 1, 1],
            shared_bytes: request.shared_bytes,
            params: &params,
            buffers: &buffers,
        })
    }

    /// Works out the loop's parameters.
    #[inline]
    fn cut_range(
        &self,
        quantities: &mut Quantities,
        range: Positions,
        (request, geometry, limits): (&Request, &Geometry, &Limits),
        args: &[RawArg<'_>],
    ) {
        let (start, end, blocks) = (
            range.first[0],
            range.last[0] + 1,
            geometry.grid_length.into(),
        );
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
        match (self.settings.primitive, geometry.serialization) {
            _ if self.signature.axes > 1 => self.cut_box(quantities, (range, regular), blocks),
            (_, Some(factor)) => self.cut_block_stride(quantities, end - start, factor),
            (Primitive::Reduce, _) => {
                self.cut_reduction(quantities, (range, regular), blocks, args)
            }
            (Primitive::ForEach | Primitive::Map, _) => {
                let is_spread = request.grid_length.is_none() && self.is_small(end - start, limits);
                self.cut_for_each(quantities, (range, regular), blocks, is_spread, args);
            }
            _ => {}
        }
    }

    fn check_result(&self, args: &[RawArg<'_>]) -> Result<()> {
        let result = self.signature.reduced().map(|index| (index, args[index]));
        match result {
            Some((index, RawArg::Buffer { bytes: 0, .. })) => refuse(format!(
                "{} is empty, so it has no room for the result",
                self.signature.describe(index)
            )),
            _ => Ok(()),
        }
    }

    /// Positions that a block takes in one trip round the unrolled loop.
    #[inline]
    fn group_length(&self) -> u64 {
        u64::from(self.copies) * u64::from(self.settings.block_length)
    }
}
