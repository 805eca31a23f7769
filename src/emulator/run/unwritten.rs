//! The check for reads of shared or local memory that was never written.
//!
//! Compilers copy a struct with its padding, and read a small field as part of a wider word. So a
//! read may take unwritten bytes beside written ones, as long as nothing is computed from them.

use super::access::Spot;
use super::step::Step;
use crate::emulator::lanes::Register;
use crate::emulator::memory::LOCAL_WINDOW;
use crate::emulator::program::{Access, Use};
use crate::error::Result;
use crate::syntax::Space;

impl Step<'_, '_> {
    /// `uses` has what becomes of each element. An element past its end is computed with.
    #[inline(always)]
    pub fn check_written(
        &self,
        access: &Access,
        uses: &[(Register, Use)],
        lane: usize,
        spot: Spot,
    ) -> Result<()> {
        let (flags, start, address) = match spot {
            Spot::Region(region, offset) => {
                let region = &self.worker.regions.known[region];
                (
                    &region.written[..],
                    offset as usize,
                    region.storage.address + offset,
                )
            }
            // A caller need not fill an argument that the callee ignores.
            Spot::Stack(_) if access.space == Some(Space::Param) => return Ok(()),
            Spot::Stack(_) if !self.worker.launch.settings.unwritten_reads => return Ok(()),
            Spot::Stack(address) => {
                let (flags, start) = self.warp.local.written(lane, address);
                (flags, start, LOCAL_WINDOW + address)
            }
        };
        let read = flags
            .get(start..start + access.bytes as usize)
            .unwrap_or_default();
        if !read.contains(&false) || is_padding(flags, start, access, uses) {
            return Ok(());
        }
        let (bytes, place) = (access.bytes, self.describe(address));
        Err(self.fault(
            lane,
            format!("read of memory that was never written: {bytes} bytes at {place}"),
        ))
    }
}

#[cold]
fn is_padding(flags: &[bool], start: usize, access: &Access, uses: &[(Register, Use)]) -> bool {
    let read = &flags[start..start + access.bytes as usize];
    let mut elements = read.chunks(access.element_bytes as usize).enumerate();
    let is_only_carried = elements.all(|(index, element)| {
        match uses.get(index).map_or(Use::Computed, |&(_, usage)| usage) {
            Use::Copied => true,
            Use::Picked => element.contains(&true),
            Use::Computed => !element.contains(&false),
        }
    });
    // Padding is also copied on its own, as bytes, and then a field is in the same aligned word.
    let surroundings = match access.element_bytes {
        1 => &flags[start / 8 * 8..flags.len().min(start / 8 * 8 + 8)],
        _ => read,
    };
    is_only_carried && surroundings.contains(&true)
}
