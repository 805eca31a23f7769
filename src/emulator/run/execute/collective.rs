//! `shfl`, `vote`, `match`, `redux`, `elect` and `bar.warp.sync`.
//!
//! As on sm_70 and later, lanes meet when they wait at the same kind of instruction with the same
//! mask, which need not be the same instruction.

use crate::emulator::lanes::{LANES, Mask, first_lane, lanes, lanes_where};
use crate::emulator::program::{Action, Collective, Exchange, Program};
use crate::emulator::run::state::{Group, State, Warp, Worker};
use crate::error::{Error, Result};

/// What a shuffle gives from a lane that takes no part. The ISA leaves it open; this is a NaN.
const UNPREDICTABLE: u64 = 0xffff_dead;

/// What a lane gets.
#[derive(Clone, Copy, Default)]
struct Outcome {
    /// The value and the predicate.
    results: [u64; 2],
    /// The lane that a shuffle reads.
    source: usize,
}

/// What each waiting lane has brought.
struct Table<'a> {
    waiting: Mask,
    exchanges: [&'a Exchange; LANES],
    members: [Mask; LANES],
    operands: [[u64; LANES]; 3],
}

fn collective_of<'a>(program: &'a Program, group: &Group) -> Option<&'a Collective> {
    match &program.ops[group.pc as usize].action {
        Action::Collective(collective) if group.state == State::AtCollective => Some(collective),
        _ => None,
    }
}

impl<'a> Table<'a> {
    fn of(warp: &mut Warp<'a>, program: &'a Program) -> Self {
        let mut table = Self {
            waiting: 0,
            exchanges: [&Exchange::Barrier; LANES],
            members: [0; LANES],
            operands: [[0; LANES]; 3],
        };
        for index in 0..warp.groups.len() {
            let group = warp.groups[index];
            let Some(collective) = collective_of(program, &group) else {
                continue;
            };
            let registers = warp.registers(group.frame, program);
            let members = collective.members.map(|members| registers.get(members));
            table.waiting |= group.lanes;
            for lane in lanes(group.lanes) {
                table.exchanges[lane] = &collective.exchange;
                table.members[lane] = members.map_or(group.lanes, |row| row.0[lane] as Mask);
            }
            for (operands, &operand) in table.operands.iter_mut().zip(&collective.operands) {
                let row = registers.get(operand);
                lanes(group.lanes).for_each(|lane| operands[lane] = row.0[lane]);
            }
        }
        table
    }

    /// The lanes that wait for the same meeting as `lane`.
    fn peers(&self, lane: usize) -> Mask {
        let (exchange, members) = (self.exchanges[lane], self.members[lane]);
        lanes_where(self.waiting, |other| {
            let theirs = self.exchanges[other];
            self.members[other] == members && (std::ptr::eq(theirs, exchange) || theirs == exchange)
        })
    }

    /// Fills in the value and the predicate that each of `peers` gets.
    fn exchange(&self, peers: Mask, results: &mut [Outcome; LANES]) {
        let (leader, values) = (first_lane(peers), &self.operands[0]);
        let ayes = || lanes_where(peers, |lane| values[lane] & 1 == 1);
        let equal_to = |lane: usize, bits: u64| {
            lanes_where(peers, |other| (values[other] ^ values[lane]) & bits == 0)
        };
        let mut each = |result: &dyn Fn(usize) -> [u64; 2]| {
            lanes(peers).for_each(|lane| results[lane].results = result(lane))
        };
        let common = match *self.exchanges[leader] {
            Exchange::Barrier => return,
            Exchange::Vote(tally) => [tally.of(ayes().count_ones(), peers.count_ones()), 0],
            Exchange::Uniform => [[0, peers].contains(&ayes()).into(), 0],
            Exchange::Ballot => [ayes().into(), 0],
            Exchange::MatchAll(int) if equal_to(leader, int.mask) == peers => [peers.into(), 1],
            Exchange::MatchAll(_) => [0, 0],
            Exchange::Reduce(reduction, int) => {
                let reduced = lanes(peers)
                    .map(|lane| values[lane])
                    .reduce(|a, b| reduction.apply(int, a, b));
                [reduced.unwrap_or(0), 0]
            }
            Exchange::MatchAny(int) => return each(&|lane| [equal_to(lane, int.mask).into(), 0]),
            Exchange::Elect => return each(&|lane| [leader as u64, (lane == leader).into()]),
            shuffle => {
                return lanes(peers)
                    .for_each(|lane| results[lane] = self.shuffle(shuffle, peers, lane));
            }
        };
        each(&|_| common);
    }

    fn shuffle(&self, mode: Exchange, peers: Mask, lane: usize) -> Outcome {
        let field =
            |operand: usize, shift: u32| (self.operands[operand][lane] >> shift & 31) as i32;
        let (own, distance, clamp, segment) = (lane as i32, field(1, 0), field(2, 0), field(2, 8));
        let bound = own & segment | clamp & !segment;
        let source = match mode {
            Exchange::ShuffleUp => own - distance,
            Exchange::ShuffleDown => own + distance,
            Exchange::ShuffleButterfly => own ^ distance,
            _ => own & segment | distance & !segment,
        };
        let in_range = if mode == Exchange::ShuffleUp {
            source >= bound
        } else {
            source <= bound
        };
        let source = if in_range { source as usize } else { lane };
        let value = if peers >> source & 1 == 1 {
            self.operands[0][source]
        } else {
            UNPREDICTABLE
        };
        let results = [value, in_range.into()];
        Outcome { results, source }
    }
}

impl<'a> Worker<'a> {
    /// Completes each meeting that has all its members, and says whether there was one.
    pub fn complete_collectives(&mut self, warp: &mut Warp<'a>) -> Result<bool> {
        if !warp
            .groups
            .iter()
            .any(|group| group.state == State::AtCollective)
        {
            return Ok(false);
        }
        let table = Table::of(warp, self.launch.program);
        let counted = if self.launch.settings.participation {
            warp.present
        } else {
            warp.alive
        };
        let mut results = [Outcome::default(); LANES];
        let (mut rest, mut done) = (table.waiting, 0);
        while rest != 0 {
            let lane = first_lane(rest);
            let (peers, members) = (table.peers(lane), table.members[lane]);
            rest &= !peers;
            if peers & !members != 0 {
                let site = warp.site_of_lane(first_lane(peers & !members));
                return Err(self.fault_at(
                    site,
                    format!("the `.sync` mask {members:#010x} leaves out its own lane"),
                ));
            }
            if peers == members & counted {
                table.exchange(peers, &mut results);
                done |= peers;
                match (table.exchanges[lane], &mut self.races) {
                    (Exchange::Barrier, Some(races)) => {
                        races
                            .clock
                            .warp_barrier(warp.index, peers, peers == warp.present)
                    }
                    (_, Some(races)) => races.clock.warp_exchange(warp.index, peers),
                    (_, None) => {}
                }
            }
        }
        self.resume(warp, done, &results);
        Ok(done != 0)
    }

    fn resume(&self, warp: &mut Warp<'a>, done: Mask, results: &[Outcome; LANES]) {
        let program = self.launch.program;
        for index in 0..warp.groups.len() {
            let group = warp.groups[index];
            let resumed = group.lanes & done;
            let Some(collective) = collective_of(program, &group).filter(|_| resumed != 0) else {
                continue;
            };
            let mut registers = warp.registers(group.frame, program);
            for (which, to) in collective.results.iter().enumerate() {
                if let Some(row) = to.map(|to| registers.row(to)) {
                    lanes(resumed).for_each(|lane| row.0[lane] = results[lane].results[which]);
                }
            }
            if let (true, [Some(to), _]) = (
                warp.unwritten.exist() && collective.exchange.is_shuffle(),
                collective.results,
            ) {
                let row = warp.frames[group.frame].first_row + to.0 as usize;
                lanes(resumed).for_each(|lane| {
                    warp.unwritten
                        .finish_shuffle(row, lane, results[lane].source)
                });
            }
            warp.groups[index] = group.moved(resumed, group.pc + 1, &program.ops);
            warp.add_group(Group {
                lanes: group.lanes & !done,
                ..group
            });
        }
    }

    /// The report for a group whose meeting can never be complete.
    pub(super) fn stuck_at_collective(&self, warp: &mut Warp<'a>, group: &Group) -> Error {
        let (table, lane) = (
            Table::of(warp, self.launch.program),
            first_lane(group.lanes),
        );
        let members = table.members[lane];
        let missing = members & warp.present & !table.peers(lane);
        let message = format!(
            "a `.sync` mask that some lanes never reach: of {members:#010x}, {missing:#010x} do not come"
        );
        let error = self.fault_at(warp.site(group), message);
        match missing & warp.alive {
            0 => self.note_exit(error, warp.site_of_lane(first_lane(missing))),
            elsewhere => {
                let site = warp.site_of_lane(first_lane(elsewhere));
                self.note_site(error, site, "waits here, or with another mask")
            }
        }
    }
}
