//! Everything about a launch that needs no Rust types and no device: the signature, the loop's
//! settings, the grid, the checks on buffers, and the bytes of the parameters.

mod geometry;
mod quantity;
mod reach;
mod settings;
mod signature;

pub use geometry::Geometry;
pub(crate) use geometry::Request;
pub(crate) use quantity::{Quantity, tile_length};
pub(crate) use reach::Reach;
pub(crate) use settings::{Primitive, Promises, Settings, WARP_LENGTH};
pub(crate) use signature::{Class, Layout, Parameter, Role, Signature};

use smallvec::SmallVec;

use crate::backend::{Function, Lent, Origin, RawLaunch};
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::Sources;
use crate::tuning;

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
    /// For `map`, the consecutive elements that a thread loads together.
    pub run_length: u32,
    /// The entry's parameters before the user's, each with its size.
    pub quantities: Vec<(Quantity, usize)>,
    pub reaches: Vec<Reach>,
    /// Where the spans of `reaches` point.
    pub sources: Sources,
}

/// The width of the accesses in which `map` moves a run of elements.
pub(crate) fn access_bytes(run_length: u32, element_bytes: u64) -> u64 {
    (u64::from(run_length) * element_bytes).min(tuning::VECTOR_BYTES.into())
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
        let geometry = self.geometry(request, &function.limits_with(request.shared_bytes)?)?;
        if geometry.grid_length == 0 {
            return Ok(());
        }
        let (first, end) = (request.start as u64, request.end as u64);
        let mut buffers = Slots::new();
        buffers.extend(self.buffers(args).map(|(buffer, _)| buffer));
        self.check_placement(&buffers)?;
        if function.runs_every_block() && !self.is_plainly_inside(args, first, end) {
            self.check_reaches(args, first, end)?;
        }

        let quantities = self.quantities(first, end, &geometry, args);
        let mut params = Slots::new();
        let own = self.quantities.iter();
        params.extend(own.map(|&(quantity, bytes)| &quantities.bytes(quantity)[..bytes]));
        params.extend(args.iter().map(|arg| match arg {
            RawArg::Value(bytes) => *bytes,
            RawArg::Buffer { address, .. } => bytemuck::bytes_of(address),
        }));
        start(&RawLaunch {
            grid: [geometry.grid_length, 1, 1],
            block: [geometry.block_length, 1, 1],
            shared_bytes: request.shared_bytes,
            params: &params,
            buffers: &buffers,
        })
    }

    /// Positions that a block takes in one trip round the unrolled loop.
    #[inline]
    fn group_length(&self) -> u64 {
        u64::from(self.copies) * u64::from(self.settings.block_length)
    }

    #[inline]
    fn buffers<'a>(
        &'a self,
        args: &'a [RawArg<'_>],
    ) -> impl Iterator<Item = (Lent, &'a Parameter)> {
        let pairs = args.iter().zip(&self.signature.parameters).enumerate();
        pairs.filter_map(|(index, (arg, parameter))| match *arg {
            RawArg::Buffer {
                address,
                bytes,
                origin,
            } => Some((
                Lent {
                    argument: index + 1,
                    address,
                    bytes,
                    writable: parameter.is_writable(),
                    origin,
                },
                parameter,
            )),
            RawArg::Value(_) => None,
        })
    }

    /// Read-only loads and reordered accesses rest on the buffers being apart.
    #[inline]
    fn check_placement(&self, buffers: &[Lent]) -> Result<()> {
        for (index, a) in buffers.iter().enumerate() {
            let layout = self.signature.parameters[a.argument - 1].layout;
            let align = if self.signature.elementwise {
                layout.bytes
            } else {
                layout.align
            };
            if a.address & (align as u64 - 1) != 0 {
                return refuse(format!(
                    "{} is at {:#x}, which is not aligned to {align} bytes",
                    self.describe(a.argument - 1),
                    a.address
                ));
            }
            for b in buffers[..index].iter().filter(|b| a.writable || b.writable) {
                let end = a
                    .address
                    .saturating_add(a.bytes)
                    .min(b.address.saturating_add(b.bytes));
                let shared = end.saturating_sub(a.address.max(b.address));
                if shared > 0 {
                    let (a, b) = (self.describe(a.argument - 1), self.describe(b.argument - 1));
                    return refuse(format!(
                        "{b} and {a} overlap by {shared} bytes, but a writable buffer must overlap no other"
                    ));
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn is_plainly_inside(&self, args: &[RawArg<'_>], start: u64, end: u64) -> bool {
        self.reaches
            .iter()
            .all(|reach| match args[reach.parameter] {
                RawArg::Buffer { bytes, .. } => reach.is_plainly_inside(start, end - 1, bytes),
                RawArg::Value(_) => true,
            })
    }

    #[cold]
    fn check_reaches(&self, args: &[RawArg<'_>], start: u64, end: u64) -> Result<()> {
        for reach in &self.reaches {
            if let RawArg::Buffer { bytes, .. } = args[reach.parameter]
                && let Some((position, offset)) = reach.overrun(start..=end - 1, bytes)
            {
                let buffer = self.describe(reach.parameter);
                let elements =
                    bytes / self.signature.parameters[reach.parameter].layout.bytes as u64;
                let message = format!(
                    "the range {start}..{end} runs out of bounds of {buffer}, which has {elements} elements ({bytes} bytes): position {position} would make a {}-byte access at offset {offset}",
                    reach.bytes
                );
                return refuse(message).map_err(|error| error.at(self.sources.place(reach.span)));
            }
        }
        Ok(())
    }

    fn describe(&self, index: usize) -> String {
        format!(
            "argument {} ({})",
            index + 1,
            self.signature.parameters[index]
        )
    }
}
