//! The check for reads of shared or local memory that was never written.
//!
//! Compilers copy a struct with its padding, read a small field as part of a wider word, and read a
//! word to set a bit field in it. So a thread may carry unwritten bytes along with written ones, if
//! it computes nothing from them. The value of any other such read is followed, to see if it is used.

use crate::emulator::lanes::{Mask, Register, Row, first_lane, lanes};
use crate::emulator::memory::LOCAL_WINDOW;
use crate::emulator::program::{Access, Use};
use crate::emulator::run::state::{Spot, Step, UnwrittenRead};
use crate::error::Result;
use crate::syntax::Space;

impl Step<'_, '_> {
    /// For lanes that read one spot. `uses` has what becomes of each element, and is empty for a read
    /// whose value is used at once.
    #[inline(always)]
    pub fn check_written(
        &mut self,
        access: &Access,
        uses: &[(Register, Use)],
        mask: Mask,
        spot: Spot,
    ) -> Result<()> {
        let address = match spot {
            Spot::Region(region, offset) => match &self.worker.regions.known[region] {
                region if region.written.is_empty() => return Ok(()),
                region => region.storage.address + offset,
            },
            Spot::Stack(address) if self.worker.launch.settings.unwritten_reads => {
                LOCAL_WINDOW + address
            }
            Spot::Stack(_) => return Ok(()),
        };
        if !self.is_written(first_lane(mask), spot, 0, access.bytes) {
            self.read_unwritten(access, uses, mask, spot, address)?;
        }
        self.note_copy(uses, mask, address + access.bytes);
        Ok(())
    }

    #[cold]
    fn read_unwritten(
        &mut self,
        access: &Access,
        uses: &[(Register, Use)],
        mask: Mask,
        spot: Spot,
        address: u64,
    ) -> Result<()> {
        let (lane, size) = (first_lane(mask), access.element_bytes);
        let original = |step: &Self, skipped: u64| match spot {
            Spot::Stack(address) => step.warp.unwritten.copy_at(address + skipped, lane),
            Spot::Region(..) => None,
        };
        let cause = UnwrittenRead {
            site: self.site(lane),
            location: self.location(address),
            bytes: access.bytes,
            is_computed: false,
        };
        if uses.is_empty() {
            return Err(match original(self, 0) {
                Some(original) => self.used_unwritten(lane, &original),
                None => self.fault(lane, self.describe_unwritten(&cause)),
            });
        }
        // A caller need not widen a small argument, nor fill one that the callee ignores.
        let is_excused = match access.space {
            Some(Space::Param) => self.is_written(lane, spot, 0, 1),
            _ => self.is_padding(access, uses, lane, spot, address),
        };
        // No compiler asks for what nothing reads, so there is nothing to wait for.
        let is_idle = uses.iter().all(|&(_, usage)| usage == Use::Unused);
        if is_idle && !is_excused && access.space != Some(Space::Param) {
            return Err(self.fault(lane, self.describe_unwritten(&cause)));
        }
        for (&(to, _), skipped) in uses.iter().zip((0..).step_by(size as usize)) {
            if !self.is_written(lane, spot, skipped as i64, size) {
                let cause = original(self, skipped).or(Some(cause).filter(|_| !is_excused));
                let row = self.row_index(to);
                lanes(mask).for_each(|lane| self.warp.unwritten.set(row, lane, cause));
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn note_copy(&mut self, uses: &[(Register, Use)], mask: Mask, end: u64) {
        if let [.., (_, Use::Copied | Use::Output)] = uses {
            match mask.is_power_of_two() {
                true => self.warp.copy_ends.0[mask.ilog2() as usize] = end,
                false => self.warp.copy_ends.assign(mask, &Row::splat(end)),
            }
        }
    }

    /// Of some bytes at a distance from a spot.
    #[inline(always)]
    fn is_written(&self, lane: usize, spot: Spot, distance: i64, bytes: u64) -> bool {
        match spot {
            Spot::Region(region, offset) => self.worker.regions.known[region]
                .is_written(offset.wrapping_add_signed(distance), bytes),
            Spot::Stack(address) => {
                self.warp
                    .local
                    .writers(address.wrapping_add_signed(distance), bytes)
                    >> lane
                    & 1
                    == 1
            }
        }
    }

    #[cold]
    fn is_padding(
        &self,
        access: &Access,
        uses: &[(Register, Use)],
        lane: usize,
        spot: Spot,
        address: u64,
    ) -> bool {
        let written = |from: i64, bytes: u64| {
            (from..from + bytes as i64)
                .filter(|&at| self.is_written(lane, spot, at, 1))
                .count() as u64
        };
        let size = access.element_bytes;
        let is_only_carried = (0..access.bytes / size).all(|index| {
            let written = written((index * size) as i64, size);
            match uses
                .get(index as usize)
                .map_or(Use::Computed, |&(_, usage)| usage)
            {
                Use::Merged | Use::Unused | Use::Copied | Use::Output => true,
                Use::Picked => written > 0,
                Use::Computed => written == size,
            }
        });
        // Padding that is read on its own has a field before it in the same word.
        let follows_field = written(-((address % 8) as i64), address % 8) > 0;
        // The unused end of an array may be copied from one variable to another, but is no result.
        let is_output = uses.iter().any(|&(_, usage)| usage == Use::Output);
        let continues_copy =
            self.warp.copy_ends.0[lane] == address && (follows_field || !is_output);
        let sets_bit_field = matches!(uses, [(_, Use::Merged)]);
        is_only_carried
            && (written(0, access.bytes) > 0
                || (size == 1 && follows_field)
                || continues_copy
                || sets_bit_field)
    }
}
