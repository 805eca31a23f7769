//! The wording of faults: which thread, where in the user's source, and at what memory.

use std::fmt::Display;

use super::block::{Waiting, Worker};
use super::doubt::Cause;
use super::launch::position;
use super::step::Step;
use super::warp::{Group, State, Warp};
use crate::emulator::lanes::{LANES, first_lane};
use crate::emulator::memory::{self, LOCAL_WINDOW};
use crate::emulator::program::{Access, Extent, Pc};
use crate::emulator::races::{Conflict, Kind, Touch};
use crate::error::{Error, ErrorKind, Place};
use crate::syntax::{FilePosition, Space, source_name};

/// How many callers a report lists.
const CALLERS_SHOWN: usize = 4;

/// A thread of the running block, at an operation.
#[derive(Clone, Copy, Hash)]
pub(super) struct Site {
    pub thread: usize,
    pub pc: Pc,
}

/// An address, in a form that can still be put in words after its function has returned.
#[derive(Clone, Copy)]
pub(super) enum Location<'a> {
    Generic(u64),
    /// An offset in, or from, a variable of some frame.
    Local(&'a Extent, i64),
}

impl Warp<'_> {
    pub fn site(&self, group: &Group) -> Site {
        let thread = self.thread(first_lane(group.lanes));
        Site {
            thread,
            pc: group.pc,
        }
    }

    /// Of a lane that can run, or else of any that has not exited.
    pub fn spinning_site(&self) -> Site {
        let ready = self.groups.iter().find(|group| group.state == State::Ready);
        ready.map_or(self.site_of_lane(first_lane(self.alive)), |group| {
            self.site(group)
        })
    }

    pub fn site_of_lane(&self, lane: usize) -> Site {
        let group = self
            .groups
            .iter()
            .find(|group| group.lanes >> lane & 1 == 1);
        let pc = group.map_or(self.exits[lane], |group| group.pc);
        Site {
            thread: self.thread(lane),
            pc,
        }
    }
}

/// `5`, or `(5, 1, 0)` where there is more than one dimension.
fn coordinates([x, y, z]: [u32; 3], extents: [u32; 3]) -> String {
    match extents {
        [_, 1, 1] => x.to_string(),
        _ => format!("({x}, {y}, {z})"),
    }
}

impl Worker<'_> {
    fn who(&self, block: [u32; 3], thread: usize) -> String {
        let (grid, extents) = (self.launch.grid, self.launch.block);
        let thread = coordinates(position(thread as u64, extents), extents);
        format!("block {}, thread {thread}", coordinates(block, grid))
    }

    fn place(&self, pc: Pc) -> Option<Place> {
        self.launch
            .linked
            .source
            .place(self.launch.program.origins[pc as usize].span)
    }

    /// Adds the line of the compiler's input, where `.loc` gives it.
    fn note_original_line(&self, error: Error, pc: Pc) -> Error {
        let origin = &self.launch.program.origins[pc as usize];
        let name = |at: FilePosition| {
            Some(format!(
                "{}:{}",
                self.launch.linked.files.get(&at.file)?,
                at.line
            ))
        };
        match (origin.line.and_then(name), origin.inlined_at.and_then(name)) {
            (Some(line), Some(call)) => {
                error.note(format!("that is {line}, inlined at {call}"), None)
            }
            (Some(line), None) | (None, Some(line)) => error.note(format!("that is {line}"), None),
            (None, None) => error,
        }
    }

    fn note_at(&self, error: Error, pc: Pc, text: impl Into<String>) -> Error {
        self.note_original_line(error.note(text, self.place(pc)), pc)
    }

    pub fn fault_at(&self, site: Site, what: impl Display) -> Error {
        self.stop_at(ErrorKind::Fault, site, what)
    }

    fn stop_at(&self, kind: ErrorKind, site: Site, what: impl Display) -> Error {
        let message = format!("{}: {what}", self.who(self.block_position, site.thread));
        let error = Error::new(kind, message).at(self.place(site.pc));
        self.note_original_line(error, site.pc)
    }

    pub fn note_site(&self, error: Error, site: Site, does: &str) -> Error {
        self.note_at(
            error,
            site.pc,
            format!("{} {does}", self.who(self.block_position, site.thread)),
        )
    }

    pub fn note_exit(&self, error: Error, exit: Site) -> Error {
        let remedy = "a GPU stops waiting for a thread that has exited; \
                      turn the participation check off if the kernel relies on that";
        self.note_site(error, exit, "exits here").note(remedy, None)
    }

    /// The report for blocks that all wait, in vain.
    pub fn deadlock(&mut self, blocks: &[Waiting<'_>], are_more_to_start: bool) -> Error {
        self.block_position = self.launch.block_position(blocks[0].turn);
        let message = "deadlock: this loop waits for something that no thread will do";
        let error = self.fault_at(blocks[0].site, message);
        match are_more_to_start {
            true => error.note(
                format!(
                    "{} blocks wait, and no more can start until one ends",
                    blocks.len()
                ),
                None,
            ),
            false => error,
        }
    }
}

impl<'a> Step<'_, 'a> {
    pub fn site(&self, lane: usize) -> Site {
        Site {
            thread: self.warp.thread(lane),
            pc: self.pc,
        }
    }

    #[cold]
    pub fn fault(&self, lane: usize, what: impl Display) -> Error {
        self.stop(ErrorKind::Fault, lane, what)
    }

    #[cold]
    pub fn stop(&self, kind: ErrorKind, lane: usize, what: impl Display) -> Error {
        self.note_callers(self.worker.stop_at(kind, self.site(lane), what))
    }

    fn note_callers(&self, error: Error) -> Error {
        let frames = self
            .warp
            .chain(self.frame)
            .map(|frame| &self.warp.frames[frame]);
        let calls = frames.filter_map(|frame| Some((&frame.function.name, frame.caller?.1)));

        calls
            .take(CALLERS_SHOWN)
            .fold(error, |error, (name, call)| {
                self.worker.note_at(
                    error,
                    call,
                    format!("`{}` is called here", source_name(name)),
                )
            })
    }

    pub fn fault_of_first(&self, what: impl Display) -> Error {
        self.fault(first_lane(self.mask), what)
    }

    /// A generic address as an offset in something with a name.
    pub fn describe(&self, address: u64) -> String {
        self.name(self.location(address))
    }

    fn name(&self, location: Location<'_>) -> String {
        match location {
            Location::Generic(address) if memory::space_of(address) == Space::Local => {
                format!("local address {:#x}", address - LOCAL_WINDOW)
            }
            Location::Generic(address) => self.worker.regions.describe(address),
            Location::Local(Extent { name, bytes, .. }, offset) => {
                format!("offset {offset} of the local variable `{name}` ({bytes} bytes long)")
            }
        }
    }

    pub fn unwritten(&self, cause: &Cause<'_>) -> String {
        let (bytes, place) = (cause.bytes, self.name(cause.location));
        format!("read of memory that was never written: {bytes} bytes at {place}")
    }

    #[cold]
    pub fn used_unwritten(&self, lane: usize, cause: &Cause<'_>) -> Error {
        let error = self.worker.fault_at(cause.site, self.unwritten(cause));
        self.note_callers(
            self.worker
                .note_site(error, self.site(lane), "uses the value here"),
        )
    }

    pub fn location(&self, generic: u64) -> Location<'a> {
        if memory::space_of(generic) != Space::Local {
            return Location::Generic(generic);
        }
        let address = generic - LOCAL_WINDOW;
        let mut frames = self
            .warp
            .chain(self.frame)
            .map(|frame| &self.warp.frames[frame]);
        let Some(frame) = frames.find(|frame| frame.base <= address) else {
            return Location::Generic(generic);
        };
        let (offset, locals) = (address - frame.base, &frame.function.locals);
        let next = locals.partition_point(|local| local.start <= offset);
        let distance = |local: &&Extent| {
            offset.abs_diff(offset.clamp(local.start, local.start + local.bytes.saturating_sub(1)))
        };
        let nearest = locals
            .iter()
            .skip(next.saturating_sub(1))
            .take(2)
            .min_by_key(distance);
        nearest.map_or(Location::Generic(generic), |local| {
            Location::Local(local, offset as i64 - local.start as i64)
        })
    }

    /// Why [`Step::locate`] refuses an access.
    #[cold]
    pub fn bad_access(&mut self, access: &Access, kind: Kind, lane: usize, address: u64) -> Error {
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

    #[cold]
    pub fn out_of_room_for_races(&self, touch: &Touch) -> Error {
        let message =
            "the race check has run out of room for its records; turn it off, or run fewer blocks";
        self.stop(ErrorKind::Limit, touch.thread % LANES, message)
    }

    #[cold]
    pub fn race(&self, touch: &Touch, earlier: &Conflict) -> Error {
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
