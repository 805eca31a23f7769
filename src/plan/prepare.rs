//! The steps of a launch: its grid, the checks on its buffers, and the bytes of its parameters.

use super::quantity::Quantities;
use super::{
    AXES, Geometry, Plan, Positions, Primitive, Quantity, RawArg, Request, Slots, placement, refuse,
};
use crate::backend::{Function, Lent, Limits, RawLaunch};
use crate::error::Result;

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
        params.extend(self.quantities.iter().map(|place| quantities.bytes(place)));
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
}
