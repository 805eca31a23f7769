//! The last accesses to each location, kept only for the pages that a launch touches.
//!
//! A page is cut into lines of 32 elements, of the size that its first access had. While whole warps
//! access a line lane by element, one record stands for all 32. Any other access gives each element
//! of the line its own records, and a narrower one splits the elements.

use rustc_hash::FxHashMap;

use super::Record;
use crate::emulator::lanes::LANES;

const PAGE_BYTES: u64 = 1 << 13;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Writes,
    Reads,
    StrongWrites,
    StrongReads,
}

#[derive(Default)]
pub(super) struct Shadow {
    pages: Vec<Page>,
    /// From a page's number to its index.
    indices: FxHashMap<u64, usize>,
    /// The last entry of `indices` that was used.
    recent: Option<(u64, usize)>,
}

struct Page {
    element_shift: u32,
    lines: Box<[Line]>,
}

#[derive(Clone)]
enum Line {
    Run(Run),
    Cells(Box<Cells>),
}

/// The accesses to the first element. Each next element had the same from the next thread.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub write: Record,
    pub read: Record,
    pub other_read: Record,
}

#[derive(Clone)]
struct Cells {
    cell_shift: u32,
    count: usize,
    /// Two slots for each class. A slot that is in use has a number, counted from 1.
    planes: [[u8; 2]; 4],
    /// `count` records for each plane.
    records: Vec<Record>,
}

/// The records of the bytes that have always been accessed together.
pub(super) struct Cell<'a> {
    cells: &'a mut Cells,
    index: usize,
}

impl Shadow {
    /// The line that holds an address, and its elements' size as a shift.
    #[inline]
    fn line(&mut self, address: u64, bytes: u64) -> (&mut Line, u32) {
        let number = address / PAGE_BYTES;
        let index = match self.recent {
            Some((recent, index)) if recent == number => index,
            _ => *self.indices.entry(number).or_insert_with(|| {
                let lines = (PAGE_BYTES / bytes) as usize / LANES;
                self.pages.push(Page {
                    element_shift: bytes.ilog2(),
                    lines: vec![Line::Run(Run::default()); lines].into(),
                });
                self.pages.len() - 1
            }),
        };
        self.recent = Some((number, index));
        let page = &mut self.pages[index];
        let element = (address % PAGE_BYTES) as usize >> page.element_shift;
        (&mut page.lines[element / LANES], page.element_shift)
    }

    /// The run for 32 elements of `bytes` bytes, if they are exactly a line that still has one.
    #[inline]
    pub fn run(&mut self, address: u64, bytes: u64) -> Option<&mut Run> {
        if address & (bytes * LANES as u64 - 1) != 0 {
            return None;
        }
        match self.line(address, bytes) {
            (Line::Run(run), shift) if 1 << shift == bytes => Some(run),
            _ => None,
        }
    }

    /// Visits the cells of an aligned access.
    #[inline]
    pub fn visit<E>(
        &mut self,
        address: u64,
        bytes: u64,
        mut visit: impl FnMut(Cell<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        // No access is longer than the shortest line.
        let (line, element_shift) = self.line(address, bytes);
        let cells = line.cells(element_shift);
        if bytes < 1 << cells.cell_shift {
            cells.split(bytes.ilog2());
        }
        let first = (address >> cells.cell_shift) as usize & (cells.count - 1);
        for index in first..first + (bytes >> cells.cell_shift) as usize {
            visit(Cell { cells, index })?;
        }
        Ok(())
    }
}

impl Line {
    #[inline]
    fn cells(&mut self, element_shift: u32) -> &mut Cells {
        loop {
            match self {
                Self::Cells(cells) => return cells,
                Self::Run(run) => *self = Self::Cells(Cells::of(*run, element_shift)),
            }
        }
    }
}

impl Cells {
    fn of(run: Run, cell_shift: u32) -> Box<Self> {
        let mut cells = Box::new(Self {
            cell_shift,
            count: LANES,
            planes: [[0; 2]; 4],
            records: Vec::new(),
        });
        let slots = [
            (Class::Writes, 0, run.write),
            (Class::Reads, 0, run.read),
            (Class::Reads, 1, run.other_read),
        ];
        for (class, slot, first) in slots.into_iter().filter(|slot| slot.2 != Record::NONE) {
            for (record, lane) in cells.plane(class, slot).iter_mut().zip(0..) {
                *record = Record(first.0 + lane);
            }
        }
        cells
    }

    #[inline]
    fn plane(&mut self, class: Class, slot: usize) -> &mut [Record] {
        let plane = &mut self.planes[class as usize][slot];
        if *plane == 0 {
            self.records.reserve_exact(self.count);
            self.records
                .resize(self.records.len() + self.count, Record::NONE);
            *plane = (self.records.len() / self.count) as u8;
        }
        &mut self.records[usize::from(*plane - 1) * self.count..][..self.count]
    }

    fn split(&mut self, cell_shift: u32) {
        let parts = 1 << (self.cell_shift - cell_shift);
        let copies = |&record: &Record| std::iter::repeat_n(record, parts);
        self.records = self.records.iter().flat_map(copies).collect();
        self.records.shrink_to_fit();
        self.count *= parts;
        self.cell_shift = cell_shift;
    }
}

impl Cell<'_> {
    /// The latest access of a class, and an earlier one that was not ordered before it.
    #[inline(always)]
    pub fn get(&self, class: Class) -> [Record; 2] {
        let record = |plane: u8| match usize::from(plane) {
            0 => Record::NONE,
            plane => self.cells.records[(plane - 1) * self.cells.count + self.index],
        };
        let [latest, other] = self.cells.planes[class as usize];
        [record(latest), record(other)]
    }

    #[inline]
    pub fn set(&mut self, class: Class, [latest, other]: [Record; 2]) {
        self.cells.plane(class, 0)[self.index] = latest;
        if other != Record::NONE || self.cells.planes[class as usize][1] != 0 {
            self.cells.plane(class, 1)[self.index] = other;
        }
    }
}
