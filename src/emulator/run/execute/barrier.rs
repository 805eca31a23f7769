//! Block barriers. A warp arrives once all of its live lanes wait at one.

use crate::emulator::lanes::{LANES, Mask, Row, first_lane, lanes};
use crate::emulator::program::{Action, Barrier, Program};
use crate::emulator::run::state::{BARRIERS, Group, Pending, Site, State, Warp, Worker};
use crate::error::{Error, Result};

fn barrier_of<'a>(program: &'a Program, group: &Group) -> Option<&'a Barrier> {
    match &program.ops[group.pc as usize].action {
        Action::Barrier(barrier) if group.state == State::AtBarrier => Some(barrier),
        _ => None,
    }
}

impl<'a> Worker<'a> {
    /// For a warp in which no lane can run. Says whether it can go on.
    pub fn arrive_at_barrier(&mut self, warp: &mut Warp<'a>) -> Result<bool> {
        let program = self.launch.program;
        let (mut number, mut waits) = (None, false);
        for index in 0..warp.groups.len() {
            let group = warp.groups[index];
            let Some(barrier) = barrier_of(program, &group) else {
                return Err(self.stuck_at_collective(warp, &group));
            };
            let (site, lane) = (warp.site(&group), first_lane(group.lanes));
            let registers = warp.registers(group.frame, program);
            let own_number = registers.get(barrier.number).0[lane] as u32 as usize;
            let threads = barrier
                .threads
                .map(|threads| registers.get(threads).0[lane] as u32);
            let votes = barrier
                .reduction
                .map_or(0, |(.., vote)| registers.get(vote).truth());
            if own_number >= BARRIERS {
                return Err(self.fault_at(
                    site,
                    format!("there is no barrier {own_number}: they are 0 to 15"),
                ));
            }
            if let Some(threads) =
                threads.filter(|threads| *threads == 0 || threads % LANES as u32 != 0)
            {
                return Err(self.fault_at(
                    site,
                    format!("a barrier for {threads} threads, which is not whole warps"),
                ));
            }
            if *number.get_or_insert(own_number) != own_number {
                return Err(self.different_barriers(site, warp.site(&warp.groups[0])));
            }
            let pending = self.barriers.pending[own_number].get_or_insert(Pending {
                first: site,
                expected_threads: threads,
                arrived_warps: 0,
                arrivals: 0,
                waiting_warps: 0,
                ayes: 0,
                voters: 0,
            });
            pending.ayes += (votes & group.lanes).count_ones();
            pending.voters += group.lanes.count_ones();
            let first = pending.first;
            if barrier.aligned
                && threads.is_none()
                && first.pc != site.pc
                && self.launch.settings.participation
            {
                return Err(self.different_barriers(site, first));
            }
            waits |= barrier.waits;
        }
        let number = number.unwrap_or(0);
        if let Some(pending) = &mut self.barriers.pending[number] {
            pending.arrivals += 1;
            pending.arrived_warps |= 1 << warp.index;
            pending.waiting_warps |= Mask::from(waits) << warp.index;
            self.barriers.held_warps |= pending.waiting_warps;
        }
        self.try_to_complete(number)?;
        // The last warp to arrive waits for its turn too, which keeps the warps in order.
        if !waits {
            self.leave_barrier(warp);
        }
        Ok(!waits)
    }

    pub fn warp_has_exited(&mut self, warp: usize) -> Result<()> {
        self.barriers.running_warps &= !(1 << warp);
        if self.barriers.held_warps == 0 {
            return Ok(());
        }
        (0..BARRIERS).try_for_each(|number| self.try_to_complete(number))
    }

    fn try_to_complete(&mut self, number: usize) -> Result<()> {
        let running = self.barriers.running_warps;
        let is_complete = |pending: &mut Pending| match pending.expected_threads {
            Some(threads) => pending.arrivals * LANES as u32 >= threads,
            None => running & !pending.arrived_warps == 0,
        };
        let Some(done) = self.barriers.pending[number].take_if(is_complete) else {
            return Ok(());
        };
        if let (None, Some(exit), true) = (
            done.expected_threads,
            self.first_exit,
            self.launch.settings.participation,
        ) {
            let (arrived, threads) = (done.voters, self.launch.block_threads);
            let message = format!(
                "a barrier that some threads never reach: {arrived} of the block's {threads} do"
            );
            return Err(self.note_exit(self.fault_at(done.first, message), exit));
        }
        self.barriers.held_warps &= !done.waiting_warps;
        for warp in lanes(done.waiting_warps) {
            self.barriers.votes[warp] = (done.ayes, done.voters);
        }
        if let Some(races) = &mut self.races {
            races
                .clock
                .barrier(done.expected_threads.map(|_| done.arrived_warps));
        }
        Ok(())
    }

    /// Moves a warp past the barrier that it has arrived at, if it has.
    pub fn leave_barrier(&mut self, warp: &mut Warp<'a>) {
        let program = self.launch.program;
        if warp
            .groups
            .iter()
            .any(|group| group.state != State::AtBarrier)
        {
            return;
        }
        let (ayes, voters) = self.barriers.votes[warp.index];
        for index in 0..warp.groups.len() {
            let group = warp.groups[index];
            if let Some((to, tally, _)) =
                barrier_of(program, &group).and_then(|barrier| barrier.reduction)
            {
                let result = Row::splat(tally.of(ayes, voters));
                warp.registers(group.frame, program)
                    .row(to)
                    .assign(group.lanes, &result);
            }
            warp.groups[index] = group.moved(group.lanes, group.pc + 1, &program.ops);
        }
    }

    fn different_barriers(&self, site: Site, other: Site) -> Error {
        let error = self.fault_at(
            site,
            "a barrier that some threads never reach: they wait at another",
        );
        self.note_site(error, other, "waits here")
    }

    /// The report for a block in which every live warp waits at a barrier.
    pub fn stuck_at_barrier(&self, live: &[Box<Warp<'a>>]) -> Error {
        let mut waiting = self
            .barriers
            .pending
            .iter()
            .flatten()
            .filter(|pending| pending.waiting_warps != 0);
        let Some(pending) = waiting.next() else {
            return self.fault_at(
                live[0].spinning_site(),
                "a barrier that some threads never reach",
            );
        };
        if let Some(other) = waiting.next() {
            return self.different_barriers(pending.first, other.first);
        }
        let (arrived, expected) = (pending.voters, pending.expected_threads.unwrap_or(0));
        let message = format!(
            "a barrier that some threads never reach: it expects {expected}, and {arrived} come"
        );
        self.fault_at(pending.first, message)
    }
}
