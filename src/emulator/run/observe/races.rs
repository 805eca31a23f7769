//! Shows each access to the race check, and puts what that finds in words.

use crate::emulator::lanes::LANES;
use crate::emulator::program::{Access, Order};
use crate::emulator::races::{Conflict, Kind, Touch};
use crate::emulator::run::state::{Spot, Step};
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::Space;

impl Step<'_, '_> {
    #[inline(always)]
    pub fn touch(&self, access: &Access, kind: Kind, lane: usize, spot: Spot) -> Option<Touch> {
        let (Some(_), Spot::Region(region, offset)) = (&self.worker.races, spot) else {
            return None;
        };
        let region = &self.worker.regions.known[region];
        region.can_change.then(|| Touch {
            kind,
            order: access.order,
            pc: self.pc,
            thread: self.warp.thread(lane),
            address: region.storage.address + offset,
            bytes: access.bytes,
            is_shared: region.space == Space::Shared,
        })
    }

    pub fn check_race(&mut self, touch: &Touch, acquires: bool, repeats_value: bool) -> Result<()> {
        let Some(races) = &mut self.worker.races else {
            return Ok(());
        };
        if races.is_full() {
            return Err(self.out_of_room_for_races(touch));
        }
        let Order::Strong { scope, release } = touch.order else {
            let checked = races.check(touch, repeats_value);
            return checked.map_err(|conflict| self.race(touch, &conflict));
        };
        if acquires {
            races
                .clock
                .acquire(touch.thread, touch.address, touch.is_shared);
        }
        if let Err(conflict) = races.check(touch, repeats_value) {
            return Err(self.race(touch, &conflict));
        }
        if touch.kind.writes() {
            if release {
                races.clock.fence(touch.thread, scope);
            }
            races.clock.release(touch.thread, touch.address);
        }
        Ok(())
    }

    #[cold]
    fn out_of_room_for_races(&self, touch: &Touch) -> Error {
        let message =
            "the race check has run out of room for its records; turn it off, or run fewer blocks";
        self.stop(ErrorKind::Limit, touch.thread % LANES, message)
    }

    #[cold]
    fn race(&self, touch: &Touch, earlier: &Conflict) -> Error {
        let is_stale = [touch.kind, earlier.kind].contains(&Kind::NonCoherentRead);
        let what = if is_stale {
            "`ld.global.nc` of memory that the launch writes"
        } else {
            "data race"
        };
        let (verb, bytes, place) = (touch.kind.name(), touch.bytes, self.describe(touch.address));
        let error = self.fault(
            touch.thread % LANES,
            format!("{what}: {verb} of {bytes} bytes at {place}"),
        );
        let other = self.worker.who(
            self.worker.launch.block_position(earlier.block),
            earlier.thread,
        );
        let note = format!(
            "the other access is this {} by {other}",
            earlier.kind.name()
        );
        self.worker.note_at(error, earlier.pc, note)
    }
}
