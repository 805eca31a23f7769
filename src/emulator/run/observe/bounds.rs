//! The check of each access against the bounds, the alignment and the rights of its memory.

use crate::emulator::memory::{self, LOCAL_WINDOW};
use crate::emulator::program::Access;
use crate::emulator::races::Kind;
use crate::emulator::run::state::{Spot, Step};
use crate::error::{Error, Result};
use crate::syntax::Space;

impl Step<'_, '_> {
    /// Checks one lane's access against the bounds, the alignment and the rights.
    #[inline(always)]
    pub fn locate(
        &mut self,
        access: &Access,
        kind: Kind,
        lane: usize,
        address: u64,
    ) -> Result<Spot> {
        let is_aligned = address & (access.bytes - 1) == 0;
        let space = memory::space_of(address);
        if is_aligned && (access.space != Some(Space::Global) || space == Space::Global) {
            if space == Space::Local {
                if self.is_on_stack(address - LOCAL_WINDOW, access.bytes) {
                    return Ok(Spot::Stack(address - LOCAL_WINDOW));
                }
            } else if let Some(index) =
                self.worker
                    .regions
                    .find(self.pc, address, access.bytes, kind.writes())
            {
                return Ok(Spot::Region(
                    index,
                    address - self.worker.regions.known[index].storage.address,
                ));
            }
        }
        Err(self.bad_access(access, kind, lane, address))
    }

    /// Why [`Step::locate`] refuses an access.
    #[cold]
    fn bad_access(&mut self, access: &Access, kind: Kind, lane: usize, address: u64) -> Error {
        let (verb, bytes) = (if kind.writes() { "write" } else { "read" }, access.bytes);
        let space = memory::space_of(address);
        let is_in_bounds = match space {
            Space::Local => self.is_on_stack(address - LOCAL_WINDOW, bytes),
            _ => self.worker.regions.search(address, bytes, false).is_some(),
        };
        let what = if access.space == Some(Space::Global) && space != Space::Global {
            format!("`.global` {verb} of {} memory", space.name())
        } else if !is_in_bounds {
            format!("out-of-bounds {verb}")
        } else if !address.is_multiple_of(bytes) {
            format!("misaligned {verb}")
        } else {
            "write to read-only memory".to_owned()
        };
        self.fault(
            lane,
            format!("{what}: {bytes} bytes at {}", self.describe(address)),
        )
    }
}
