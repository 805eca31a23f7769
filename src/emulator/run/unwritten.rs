//! The check for reads of shared or local memory that was never written.
//!
//! Compilers copy a struct with its padding, read a small field as part of a wider word, and read a
//! word to set a bit field in it. So a thread may carry unwritten bytes along with written ones, if
//! it computes nothing from them.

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
        &mut self,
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
        let Some(read) = flags.get(start..start + access.bytes as usize) else {
            return Ok(());
        };
        let continues_copy = self.warp.copy_ends[lane] == address;
        if read.iter().any(|written| !written)
            && !is_padding(flags, start, access, uses, continues_copy)
        {
            let (bytes, place) = (access.bytes, self.describe(address));
            let message =
                format!("read of memory that was never written: {bytes} bytes at {place}");
            return Err(self.fault(lane, message));
        }
        if let [.., (_, Use::Copied)] = uses {
            self.warp.copy_ends[lane] = address + access.bytes;
        }
        Ok(())
    }
}

#[cold]
fn is_padding(
    flags: &[bool],
    start: usize,
    access: &Access,
    uses: &[(Register, Use)],
    continues_copy: bool,
) -> bool {
    let read = &flags[start..start + access.bytes as usize];
    let mut elements = read.chunks(access.element_bytes as usize).enumerate();
    let is_only_carried = elements.all(|(index, element)| {
        match uses.get(index).map_or(Use::Computed, |&(_, usage)| usage) {
            Use::Merged | Use::Copied => true,
            Use::Picked => element.contains(&true),
            Use::Computed => !element.contains(&false),
        }
    });
    // Optimised code may copy padding on its own, as bytes. A field is then in the same word.
    let surroundings = match access.element_bytes {
        1 => &flags[start / 8 * 8..flags.len().min(start / 8 * 8 + read.len().max(8))],
        _ => read,
    };
    let sets_bit_field = matches!(uses, [(_, Use::Merged)]);
    is_only_carried && (continues_copy || sets_bit_field || surroundings.contains(&true))
}
