//! One launch: what a GPU would refuse, and what its blocks share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::schedule::run_blocks;
use crate::backend::RawLaunch;
use crate::emulator::link::Linked;
use crate::emulator::memory::{AddressSpace, HostMemory, Region, Storage};
use crate::emulator::program::{Function, Program};
use crate::emulator::{Entry, Settings};
use crate::error::{Error, ErrorKind, Result};

pub(in crate::emulator) const GRID_EXTENTS: [u32; 3] = [i32::MAX as u32, 65_535, 65_535];
const BLOCK_EXTENTS: [u32; 3] = [1024, 1024, 64];
pub(in crate::emulator) const BLOCK_THREADS: u32 = 1024;
/// Static and dynamic together: the most that any GPU gives a block.
pub(in crate::emulator) const SHARED_BYTES: u32 = 227 << 10;

/// What all the blocks of a launch share.
pub(super) struct Launch<'a> {
    pub linked: &'a Linked,
    pub program: &'a Program,
    pub kernel: &'a Function,
    pub settings: &'a Settings,
    pub space: &'a AddressSpace,
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub block_threads: usize,
    pub dynamic_shared_bytes: u64,
    pub lent: Vec<Region>,
    pub parameters: Vec<Arc<Storage>>,
    /// The 64-bit arguments, with their numbers, where nothing is lent under that number.
    pub pointers: Vec<(usize, u64)>,
    /// How many blocks run. They are counted from 0, in the order in which they start.
    pub blocks: u64,
    pub workers: u64,
    /// The earliest block that has failed. Later ones give up.
    pub first_failure: AtomicU64,
    /// For the barrier of `cooperative_groups::this_grid`.
    pub grid_workspace: Option<HostMemory>,
}

pub(in crate::emulator) fn launch(entry: &Entry, raw: &RawLaunch<'_>) -> Result<()> {
    check_geometry(entry, raw)?;
    run_blocks(&Launch::new(entry, raw)?)
}

fn refuse<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::Launch, message))
}

fn volume(extents: [u32; 3]) -> u64 {
    extents.into_iter().map(u64::from).product()
}

fn check_geometry(entry: &Entry, raw: &RawLaunch<'_>) -> Result<()> {
    for (what, extents, limits) in [
        ("grid", raw.grid, GRID_EXTENTS),
        ("block", raw.block, BLOCK_EXTENTS),
    ] {
        if extents
            .iter()
            .zip(limits)
            .any(|(extent, limit)| !(1..=limit).contains(extent))
        {
            return refuse(format!(
                "a {what} of {extents:?} is not between [1, 1, 1] and {limits:?}"
            ));
        }
    }
    let (name, block) = (entry.name(), raw.block);
    if let Some(required) = entry.required_block().filter(|&required| required != block) {
        return refuse(format!(
            "`{name}` has `.reqntid` {required:?}, but the block is {block:?}"
        ));
    }
    let (threads, most) = (volume(block), entry.max_block_threads());
    if threads > most.into() {
        return refuse(format!(
            "a block of {threads} threads is more than the {most} that `{name}` can have"
        ));
    }
    let (dynamic, fixed) = (raw.shared_bytes, entry.static_shared_bytes());
    if dynamic > SHARED_BYTES - fixed {
        return refuse(format!(
            "{dynamic} bytes of dynamic and {fixed} of static shared memory are more than a block's {SHARED_BYTES}"
        ));
    }
    Ok(())
}

fn parameters(entry: &Entry, values: &[&[u8]]) -> Result<Vec<Arc<Storage>>> {
    let declared = &entry.program.parameters;
    if declared.len() != values.len() {
        let (name, wanted, given) = (entry.name(), declared.len(), values.len());
        return refuse(format!(
            "`{name}` takes {wanted} arguments, but the launch has {given}"
        ));
    }
    let stored = (1..)
        .zip(declared.iter().zip(values))
        .map(|(number, (parameter, value))| {
            let (name, wanted, given) = (&parameter.name, parameter.bytes, value.len() as u64);
            if wanted != given {
                return refuse(format!(
                    "argument {number} has {given} bytes, but the parameter `{name}` has {wanted}"
                ));
            }
            let storage = Storage::zeroed(parameter.start, wanted, Some(name.clone()))?;
            storage.write(0, value);
            Ok(Arc::new(storage))
        });
    stored.collect()
}

fn lent_regions(space: &AddressSpace, raw: &RawLaunch<'_>) -> Result<Vec<Region>> {
    let regions = raw.buffers.iter().map(|lent| {
        let Some(storage) = space.holding(lent.address, lent.bytes) else {
            return refuse(format!(
                "argument {} is a buffer of another device",
                lent.argument
            ));
        };
        let end = lent.address + lent.bytes;
        let mut writers = raw.buffers.iter().filter(|other| other.writable);
        Ok(Region {
            start: lent.address,
            bytes: lent.bytes,
            writable: lent.writable,
            can_change: writers.any(|other| {
                other.address < end && lent.address < other.address.saturating_add(other.bytes)
            }),
            argument: Some(lent.argument),
            ..Region::whole(storage)
        })
    });
    regions.collect()
}

impl<'a> Launch<'a> {
    fn new(entry: &'a Entry, raw: &RawLaunch<'_>) -> Result<Self> {
        let emulator = &entry.module.emulator;
        let settings = &emulator.settings;
        let grid_blocks = volume(raw.grid);
        let chosen = settings.only_blocks.as_deref();
        if let Some(block) = chosen
            .and_then(<[u64]>::last)
            .filter(|&&block| block >= grid_blocks)
        {
            return refuse(format!(
                "block {block} was chosen, but the grid has only {grid_blocks}"
            ));
        }
        let blocks = chosen.map_or(grid_blocks, |chosen| chosen.len() as u64);
        let threads = match settings.races || settings.threads == 1 || blocks <= 1 {
            true => 1,
            false => rayon::current_num_threads().min(settings.threads),
        };
        let pointers = (1..).zip(raw.params).filter(|_| raw.buffers.is_empty());
        let pointers = pointers.filter_map(|(number, &bytes)| {
            Some((number, u64::from_le_bytes(bytes.try_into().ok()?)))
        });
        let workspace = || emulator.space.allocate(8, Some("grid_workspace".into()));
        Ok(Self {
            linked: &entry.module.linked,
            program: &entry.program,
            kernel: &entry.program.functions[&entry.item],
            settings,
            space: &emulator.space,
            grid: raw.grid,
            block: raw.block,
            block_threads: volume(raw.block) as usize,
            dynamic_shared_bytes: raw.shared_bytes.into(),
            parameters: parameters(entry, raw.params)?,
            lent: lent_regions(&emulator.space, raw)?,
            pointers: pointers.collect(),
            blocks,
            workers: blocks.min(threads as u64),

            first_failure: AtomicU64::new(u64::MAX),
            grid_workspace: entry
                .program
                .uses_grid_workspace
                .then(workspace)
                .transpose()?,
        })
    }

    /// The `%ctaid` of the block that starts as number `turn`.
    pub fn block_position(&self, turn: u64) -> [u32; 3] {
        let chosen = self.settings.only_blocks.as_ref();
        position(
            chosen.map_or(turn, |chosen| chosen[turn as usize]),
            self.grid,
        )
    }
}

/// The coordinates of a linear index, with x fastest.
#[inline]
pub(super) fn position(index: u64, extents: [u32; 3]) -> [u32; 3] {
    let [x, y, _] = extents.map(u64::from);
    if index < x {
        return [index as u32, 0, 0];
    }
    [index % x, index / x % y, index / x / y].map(|coordinate| coordinate as u32)
}
