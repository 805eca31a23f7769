//! The launches that are refused because of where the body would load and store.

use super::conditions::{Footprint, Pair, exact_part};
use super::positions::Positions;
use super::request::describe_point;
use super::{Plan, RawArg, Request, refuse};
use crate::error::Result;

impl Plan {
    /// Refuses a launch in which an access that every position makes is surely outside its buffer.
    #[inline]
    pub(super) fn check_overruns(&self, range: Positions, args: &[RawArg<'_>]) -> Result<()> {
        for footprint in &self.certain {
            let (least, greatest) = footprint.offset.evaluate(args).extremes(&range);
            if least < 0 || greatest > footprint.allowed(args).1 {
                self.find_overrun(footprint, range, args)?;
            }
        }
        Ok(())
    }

    /// The formula leaves the buffer, but an index may have wrapped back into it.
    #[cold]
    fn find_overrun(&self, of: &Footprint, range: Positions, args: &[RawArg<'_>]) -> Result<()> {
        let offset = of.offset.evaluate(args);
        let boxes = [range]
            .into_iter()
            .chain(exact_part(&of.widenings, range, args));
        for corner in boxes.flat_map(|part| offset.extreme_corners(&part)) {
            let wrapped = of.widenings.iter();
            let wrapped = wrapped.filter(|widening| !widening.is_exact(&corner, args));
            let known_bits = wrapped.map(|widening| widening.bits).min().unwrap_or(64);
            let (least, greatest) = offset.extremes(&corner);
            // The true offset, as an unsigned number, is this or more.
            if least == greatest && least & ((1 << known_bits) - 1) > of.allowed(args).1 {
                return self.refuse_overrun(of, range, corner, args);
            }
        }
        Ok(())
    }

    /// Succeeds only if every access is inside its buffer and aligned, and no two positions race.
    #[inline]
    pub fn check_obligations(&self, request: &Request, args: &[RawArg<'_>]) -> Result<()> {
        let obligations = &self.obligations;
        let Some(range) = request.positions(&self.signature.size)? else {
            return Ok(());
        };
        for footprint in &obligations.footprints {
            let Some(makers) = footprint.makers(range, args) else {
                continue;
            };
            if exact_part(&footprint.widenings, makers, args) != Some(makers) {
                let what = "the index would wrap before it is widened, so it may leave";
                return self.refuse_access(footprint, range, what);
            }
            let (offset, (low, high)) = (footprint.offset.evaluate(args), footprint.allowed(args));
            let (least, greatest) = offset.extremes(&makers);
            if least < low || greatest > high {
                let corner = offset.extreme_corners(&makers)[usize::from(least >= low)];
                return self.refuse_overrun(footprint, range, corner, args);
            }
            if !footprint.is_aligned(&offset, args) {
                let what = format!(
                    "an access would not be aligned to its {} bytes in",
                    footprint.bytes
                );
                return self.refuse_access(footprint, range, &what);
            }
        }
        for Pair { footprints, .. } in &obligations.pairs {
            let sweeps = footprints
                .each_ref()
                .map(|of| of.makers(range, args).map(|makers| of.sweep(makers, args)));
            if let [Some(store), Some(other)] = sweeps
                && store.may_collide(&other, false)
            {
                let line = self
                    .sources
                    .place(footprints[1].span)
                    .map_or(0, |at| at.line());
                let what = format!(
                    "this store and another position's access at line {line} may touch the same bytes of"
                );
                return self.refuse_access(&footprints[0], range, &what);
            }
        }
        Ok(())
    }

    #[cold]
    fn refuse_access(&self, of: &Footprint, range: Positions, what: &str) -> Result<()> {
        let (range, buffer) = (
            self.describe_range(range),
            self.signature.describe(of.parameter),
        );
        let message =
            format!("a launch over {range} is not safe with these arguments: {what} {buffer}");
        refuse(message).map_err(|error| error.at(self.sources.place(of.span)))
    }

    #[cold]
    fn refuse_overrun(
        &self,
        of: &Footprint,
        range: Positions,
        corner: Positions,
        args: &[RawArg<'_>],
    ) -> Result<()> {
        let (range, buffer) = (
            self.describe_range(range),
            self.signature.describe(of.parameter),
        );
        let bytes = of.buffer(args).1;
        let elements = bytes / self.signature.parameters[of.parameter].layout.bytes as u64;
        let (position, offset) = (
            describe_point(&corner.first[..self.signature.axes]),
            of.offset.evaluate(args).extremes(&corner).1,
        );
        let message = format!(
            "the range {range} runs out of bounds of {buffer}, which has {elements} elements ({bytes} bytes): position {position} would make a {}-byte access at offset {offset}",
            of.bytes
        );
        refuse(message).map_err(|error| error.at(self.sources.place(of.span)))
    }

    fn describe_range(&self, range: Positions) -> String {
        let [start, end] = [range.first, range.last.map(|last| last + 1)]
            .map(|point| describe_point(&point[..self.signature.axes]));
        format!("{start}..{end}")
    }
}
