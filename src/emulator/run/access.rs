//! Loads, stores and atomics, with their checks, a lane at a time.

use std::sync::MutexGuard;

use super::step::Step;
use crate::emulator::lanes::{Mask, Row, first_lane, lanes};
use crate::emulator::memory::{self, LOCAL_WINDOW};
use crate::emulator::program::{Access, Atomic, Base, Load, Order, Store};
use crate::emulator::races::{Kind, Touch};
use crate::error::Result;
use crate::syntax::Space;

/// Where one lane's access lands, once it is known to be in bounds.
#[derive(Clone, Copy)]
pub(super) enum Spot {
    /// At a local address.
    Stack(u64),
    /// In the region with this index, at an offset in its storage.
    Region(usize, u64),
}

impl<'a> Step<'_, 'a> {
    /// The generic address of each lane.
    #[inline(always)]
    pub fn addresses(&self, access: &Access) -> Row {
        match access.base {
            Base::Absolute => Row::splat(access.generic(0)),
            Base::Frame => Row::splat(access.generic(self.warp.frames[self.frame].base)),
            Base::Register(base, bits) => {
                let bases = self.get(base);
                Row::from_fn(|lane| access.generic(bases.0[lane] & bits))
            }
        }
    }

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

    /// Element number `index` at a spot.
    #[inline(always)]
    pub fn read(&self, access: &Access, lane: usize, spot: Spot, index: usize) -> u64 {
        let (bytes, skipped) = (access.element_bytes, index as u64 * access.element_bytes);
        access.element.extend(match spot {
            Spot::Stack(address) => self.warp.local.load(lane, address + skipped),
            Spot::Region(region, offset) => self.worker.regions.known[region]
                .storage
                .load(offset + skipped, bytes),
        })
    }

    /// Writes element number `index` at a spot, and says whether that changed it.
    #[inline(always)]
    fn write(
        &mut self,
        access: &Access,
        lane: usize,
        spot: Spot,
        index: usize,
        value: u64,
    ) -> bool {
        let changes = self.read(access, lane, spot, index) != access.element.extend(value);
        let (bytes, skipped) = (access.element_bytes, index as u64 * access.element_bytes);
        match spot {
            Spot::Stack(address) => self.warp.local.store(lane, address + skipped, bytes, value),
            Spot::Region(region, offset) => {
                let region = &mut self.worker.regions.known[region];
                if changes {
                    region.storage.store(offset + skipped, bytes, value);
                    self.worker.changes += 1;
                }
                region.mark_written(offset + skipped, bytes);
            }
        }

        changes
    }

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

    /// Keeps other host threads' strong accesses out until the guard is dropped.
    #[inline]
    fn exclude_others(&self, access: &Access) -> Option<MutexGuard<'a, ()>> {
        let is_strong = matches!(access.order, Order::Strong { .. });
        let may_be_global = matches!(access.space, None | Some(Space::Global));
        (is_strong && may_be_global).then(|| self.worker.launch.space.exclude_strong_accesses())
    }

    #[inline(never)]
    pub fn load(&mut self, load: &Load) -> Result<()> {
        let access = &load.access;
        let kind = Kind::of(access.order, false);
        let addresses = self.addresses(access);
        self.count_lanes();
        let _exclusive = self.exclude_others(access);
        self.worker.polling.polled |= kind == Kind::StrongRead;
        for lane in lanes(self.mask) {
            let spot = self.checked_read(load, kind, 1 << lane, addresses.0[lane])?;
            for (index, &(to, _)) in load.to.iter().enumerate() {
                self.row(to).0[lane] = self.read(access, lane, spot, index);
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn checked_read(
        &mut self,
        load: &Load,
        kind: Kind,
        lanes: Mask,
        address: u64,
    ) -> Result<Spot> {
        let lane = first_lane(lanes);
        let spot = self.locate(&load.access, kind, lane, address)?;
        if let Some(touch) = self.touch(&load.access, kind, lane, spot) {
            self.check_race(&touch, true, false)?;
        }
        self.check_written(&load.access, &load.to, lanes, spot)?;
        Ok(spot)
    }

    #[inline(never)]
    pub fn store(&mut self, store: &Store) -> Result<()> {
        let access = &store.access;
        let kind = Kind::of(access.order, true);
        let addresses = self.addresses(access);
        self.count_lanes();
        let _exclusive = self.exclude_others(access);
        for lane in lanes(self.mask) {
            let spot = self.locate(access, kind, lane, addresses.0[lane])?;
            let mut changed = false;
            for (index, &from) in store.from.iter().enumerate() {
                changed |= self.write(access, lane, spot, index, self.get(from).0[lane]);
            }
            if let Some(touch) = self.touch(access, kind, lane, spot) {
                self.check_race(&touch, false, !changed)?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub fn atomic(&mut self, atomic: &Atomic) -> Result<()> {
        let access = &atomic.access;
        let kind = if atomic.expected.is_empty() {
            Kind::StrongWrite
        } else {
            Kind::CompareAndSwap
        };
        let addresses = self.addresses(access);
        let _exclusive = self.exclude_others(access);
        self.count_lanes();
        self.worker.polling.polled |= !atomic.to.is_empty();
        for lane in lanes(self.mask) {
            let spot = self.locate(access, kind, lane, addresses.0[lane])?;
            if let Some(touch) = self.touch(access, kind, lane, spot) {
                self.check_race(&touch, !atomic.to.is_empty(), false)?;
            }
            if atomic.reads_memory {
                self.check_written(access, &[], 1 << lane, spot)?;
            }
            let is_global = memory::space_of(addresses.0[lane]) == Space::Global;
            let is_expected = atomic
                .expected
                .iter()
                .enumerate()
                .all(|(index, &expected)| {
                    self.read(access, lane, spot, index)
                        == access.element.extend(self.get(expected).0[lane])
                });
            let mut old = [0; 8];
            for (index, &operand) in atomic.operands.iter().enumerate() {
                old[index] = self.read(access, lane, spot, index);
                if is_expected {
                    let new = (atomic.update)(old[index], self.get(operand).0[lane], is_global);
                    self.write(access, lane, spot, index, new);
                }
            }
            for (&to, old) in atomic.to.iter().zip(old) {
                self.row(to).0[lane] = old;
            }
        }
        Ok(())
    }
}
