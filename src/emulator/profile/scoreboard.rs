//! Which registers of a warp wait for global memory, and how often the warp has had to stop for one.
//!
//! A warp issues in order, and stalls at the first instruction that reads such a register. All loads
//! are taken to last equally long, so everything that was in flight has arrived after the stall.

use crate::emulator::lanes::Mask;

#[derive(Default)]
pub(in crate::emulator) struct Scoreboard {
    /// For each row of the warp, the lanes in which it is still to arrive.
    awaited: Vec<Mask>,
    /// The rows that have been loaded since the last stall. Each is here once.
    rows: Vec<usize>,
    is_listed: Vec<bool>,
    /// Whether an asynchronous copy has started since the last stall.
    pub awaits_copies: bool,
    pub round_trips: u64,
}

impl Scoreboard {
    /// For a warp that starts.
    pub fn reset(&mut self) {
        self.stall();
        self.round_trips = 0;
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.rows.is_empty()
    }

    #[inline(always)]
    pub fn awaits(&self, row: usize, lanes: Mask) -> bool {
        self.awaited
            .get(row)
            .is_some_and(|awaited| awaited & lanes != 0)
    }

    #[inline]
    pub fn load(&mut self, row: usize, lanes: Mask) {
        if row >= self.awaited.len() {
            self.awaited.resize(row + 1, 0);
            self.is_listed.resize(row + 1, false);
        }
        self.awaited[row] |= lanes;
        if !std::mem::replace(&mut self.is_listed[row], true) {
            self.rows.push(row);
        }
    }

    /// Nothing waits for a load whose register has been given another value.
    #[inline(always)]
    pub fn overwrite(&mut self, row: usize, lanes: Mask) {
        if let Some(awaited) = self.awaited.get_mut(row) {
            *awaited &= !lanes;
        }
    }

    /// Some lanes leave the frame that begins at a row.
    pub fn leave_frame(&mut self, first_row: usize, lanes: Mask) {
        for &row in self.rows.iter().filter(|&&row| row >= first_row) {
            self.awaited[row] &= !lanes;
        }
    }

    #[inline]
    pub fn stall(&mut self) {
        for row in self.rows.drain(..) {
            (self.awaited[row], self.is_listed[row]) = (0, false);
        }
        self.awaits_copies = false;
        self.round_trips += 1;
    }
}
