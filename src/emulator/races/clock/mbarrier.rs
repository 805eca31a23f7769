//! What an `mbarrier` passes from the threads that arrive at it to those that wait for it.

use super::{Clock, Thread};
use crate::emulator::lanes::LANES;
use crate::emulator::races::thread_times::Times;

/// What the threads that have arrived at one `mbarrier` knew when they did.
#[derive(Default)]
pub(in crate::emulator) struct Arrivals {
    known: Thread,
    times: Vec<u64>,
    /// What the last of them had from other phases. The next most likely has the same.
    last_added: Times,
    /// `known` and `times` when a phase was last completed.
    completed: (Thread, Times),
    /// What the last waiter had before its wait and after it, for the same reason.
    last_wait: Option<[Times; 2]>,
}

impl Arrivals {
    pub fn complete_phase(&mut self) {
        (self.completed, self.last_wait) = ((self.known, Times::new(&self.times)), None);
    }
}

impl Clock {
    /// Releases what a thread has done, and all that it is ordered after.
    pub fn arrive(&mut self, thread: usize, at: &mut Arrivals) {
        at.times.resize(self.threads.len(), 0);
        at.known.join(self.threads[thread]);
        if let Some(waited) = self
            .waited
            .get(thread)
            .filter(|times| !times.is(&at.last_added))
        {
            let pairs = at.times.iter_mut().zip(waited.each());
            pairs.for_each(|(time, &other)| *time = other.max(*time));
            at.last_added = waited.clone();
        }
        let warp = thread / LANES;
        for (lane, time) in at.times[warp * LANES..][..LANES].iter_mut().enumerate() {
            let heard = self.heard_from.get(thread).map_or(0, |times| times[lane]);
            *time = heard.max(self.last_warp_barrier[warp]).max(*time);
        }
        at.times[thread] = self.advance();
    }

    /// Acquires the last completed phase.
    pub fn wait(&mut self, thread: usize, at: &mut Arrivals) {
        self.has_synchronized = true;
        self.threads[thread].join(at.completed.0);
        self.waited.resize(self.threads.len(), Times::default());
        let before = &self.waited[thread];
        let last = at.last_wait.take().filter(|[last, _]| last.is(before));
        let wait = last.unwrap_or_else(|| [before.clone(), before.joined(&at.completed.1)]);
        self.waited[thread] = wait[1].clone();
        at.last_wait = Some(wait);
    }

    /// Adds what a thread has done so far to the last completed phase, for later waiters.
    pub fn add_to_phase(&mut self, thread: usize, at: &mut Arrivals) {
        let mut times = at.completed.1.each().to_vec();
        times.resize(self.threads.len(), 0);
        times[thread] = self.advance();
        at.times.resize(times.len(), 0);
        at.times[thread] = times[thread];
        (at.completed.1, at.last_wait) = (Times::new(&times), None);
    }
}
