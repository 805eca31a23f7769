//! Loads, stores, atomics and fences, with their checks, a lane at a time.

use std::sync::MutexGuard;

use crate::emulator::lanes::{Mask, Value, first_lane, lanes};
use crate::emulator::memory;
use crate::emulator::program::{Access, Atomic, Load, Order, Scope, Store};
use crate::emulator::races::Kind;
use crate::emulator::run::state::{Spot, Step};
use crate::error::Result;
use crate::syntax::Space;

impl<'a> Step<'_, 'a> {
    /// Keeps other host threads' strong accesses out until the guard is dropped.
    #[inline]
    fn exclude_others(&self, access: &Access) -> Option<MutexGuard<'a, ()>> {
        let is_strong = matches!(access.order, Order::Strong { .. });
        let may_be_global = matches!(access.space, None | Some(Space::Global));
        (is_strong && may_be_global).then(|| self.worker.launch.space.exclude_strong_accesses())
    }

    #[inline(never)]
    pub(super) fn load(&mut self, load: &Load) -> Result<()> {
        let access = &load.access;
        let kind = Kind::of(access.order, false);
        let addresses = self.addresses(access);
        self.count_lanes();
        let _exclusive = self.exclude_others(access);
        self.worker.polling.polled |= kind.is_strong();
        if access.sinks != 0 {
            return self.around_sinks(access, kind, |step, access, lane, index, address| {
                let to = vec![load.to[index]];
                let element = Load {
                    access: *access,
                    to,
                };
                let spot = step.checked_read(&element, kind, 1 << lane, address)?;
                step.row(load.to[index].0).0[lane] = step.read(access, lane, spot, 0);
                Ok(())
            });
        }
        for lane in lanes(self.mask) {
            let spot = self.checked_read(load, kind, 1 << lane, addresses.0[lane])?;
            for (index, &(to, _)) in load.to.iter().enumerate() {
                self.row(to).0[lane] = self.read(access, lane, spot, index);
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn checked_read(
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
    pub(super) fn store(&mut self, store: &Store) -> Result<()> {
        let access = &store.access;
        let kind = Kind::of(access.order, true);
        let addresses = self.addresses(access);
        self.count_lanes();
        let _exclusive = self.exclude_others(access);
        if access.sinks != 0 {
            return self.around_sinks(access, kind, |step, access, lane, index, address| {
                step.checked_write(access, &store.from[index..=index], lane, address)
            });
        }
        for lane in lanes(self.mask) {
            self.checked_write(access, &store.from, lane, addresses.0[lane])?;
        }
        Ok(())
    }

    #[inline(always)]
    fn checked_write(
        &mut self,
        access: &Access,
        from: &[Value],
        lane: usize,
        address: u64,
    ) -> Result<()> {
        let kind = Kind::of(access.order, true);
        let spot = self.locate(access, kind, lane, address)?;
        let mut changed = false;
        for (index, &from) in from.iter().enumerate() {
            changed |= self.write(access, lane, spot, index, self.get(from).0[lane]);
        }
        match self.touch(access, kind, lane, spot) {
            Some(touch) => self.check_race(&touch, false, !changed),
            None => Ok(()),
        }
    }

    /// Visits each element that is not a sink as an access of its own, with its lane, its index and
    /// its address. The vector as a whole only has to be aligned.
    #[cold]
    fn around_sinks(
        &mut self,
        whole: &Access,
        kind: Kind,
        visit: impl Fn(&mut Self, &Access, usize, usize, u64) -> Result<()>,
    ) -> Result<()> {
        let (addresses, bytes) = (self.addresses(whole), whole.element_bytes);
        let element = Access { bytes, ..*whole };
        for lane in lanes(self.mask) {
            let start = addresses.0[lane];
            if !start.is_multiple_of(whole.bytes) {
                self.locate(whole, kind, lane, start)?;
            }
            for index in (0..whole.bytes / bytes).filter(|index| whole.sinks >> index & 1 == 0) {
                visit(self, &element, lane, index as usize, start + index * bytes)?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn atomic(&mut self, atomic: &Atomic) -> Result<()> {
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
            if let Some(mut touch) = self.touch(access, kind, lane, spot) {
                if let ([expected], [new], 4) =
                    (&atomic.expected[..], &atomic.operands[..], access.bytes)
                {
                    let old = self.read(access, lane, spot, 0) as u32;
                    let [expected, new] =
                        [expected, new].map(|&value| self.get(value).0[lane] as u32);
                    touch.set_change(if old == expected { old ^ new } else { 0 });
                }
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

    pub(super) fn fence(&mut self, scope: Scope) {
        self.count_lanes();
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        self.worker.polling.polled = true;
        if let Some(races) = &mut self.worker.races {
            lanes(self.mask).for_each(|lane| races.clock.fence(self.warp.thread(lane), scope));
        }
    }
}
