//! A trace as a table, with a column for each position and a row for each block or warp.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::{self, Write};
use std::ops::Range;

use super::trace::{Trace, Visit};
use crate::plan::WARP_LENGTH;

const TERMINAL_WIDTH: usize = 80;
pub(super) const HEADING: &str = "position";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Row {
    pub block: u32,
    /// Only where several threads of a block take the same position.
    warp: Option<u32>,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.warp {
            Some(warp) => format!("block {} warp {warp}", self.block),
            None => format!("block {}", self.block),
        })
    }
}

pub(super) struct Table {
    pub title: String,
    /// How to read the cells, and what they do not show.
    pub legend: Vec<String>,
    length: u32,
    /// The text for a position and a row.
    cells: BTreeMap<(u32, Row), String>,
}

/// Consecutive positions that are drawn side by side, with the rows that take any of them.
pub(super) struct Band {
    pub positions: Range<u32>,
    pub rows: BTreeSet<Row>,
}

impl Table {
    pub fn new(trace: &Trace) -> Self {
        let mut pairs = trace.visits.windows(2);
        let by_warp =
            pairs.any(|two| (two[0].position, two[0].block) == (two[1].position, two[1].block));
        let key = |visit: &Visit| {
            let (block, warp) = (visit.block, by_warp.then_some(visit.thread / WARP_LENGTH));
            (visit.position, Row { block, warp })
        };
        let text = |visits: &[Visit]| match visits {
            [visit] if !by_warp => visit.thread.to_string(),
            _ if visits.len() == WARP_LENGTH as usize => "all".to_owned(),
            _ => {
                let lanes = visits
                    .iter()
                    .map(|visit| (visit.thread % WARP_LENGTH).to_string());
                lanes.collect::<Vec<_>>().join(",")
            }
        };
        let groups = trace.visits.chunk_by(|a, b| key(a) == key(b));
        let cells = groups.map(|visits| (key(&visits[0]), text(visits)));

        let mut legend = vec![match (trace.length, by_warp) {
            (0, _) => "An empty range launches nothing.".to_owned(),
            (_, true) => "A cell shows which lanes of the warp take the position.".to_owned(),
            (_, false) => "A cell shows which thread of the block takes the position.".to_owned(),
        }];
        let busy: BTreeSet<u32> = trace.visits.iter().map(|visit| visit.block).collect();
        if let idle @ 1.. = trace.geometry.grid_length as usize - busy.len() {
            legend.push(format!("Blocks that take no position: {idle}."));
        }
        Self {
            title: title(trace),
            legend,
            length: trace.length,
            cells: cells.collect(),
        }
    }

    /// Characters in the longest label of a row.
    pub fn label_width(&self) -> usize {
        let labels = self.cells.keys().map(|(_, row)| row.to_string().len());
        labels.fold(HEADING.len(), usize::max)
    }

    /// Characters in the longest cell or position.
    pub fn cell_width(&self) -> usize {
        let last = self.length.saturating_sub(1).to_string();
        self.cells
            .values()
            .map(String::len)
            .fold(last.len(), usize::max)
    }

    pub fn cell(&self, position: u32, row: Row) -> Option<&str> {
        self.cells.get(&(position, row)).map(String::as_str)
    }

    /// One band if `room` columns hold it. Otherwise a power of two of them each, so that blocks and
    /// warps line up from band to band.
    pub fn bands(&self, room: usize) -> Vec<Band> {
        let columns = if self.length as usize <= room {
            room.max(1)
        } else {
            1 << room.max(1).ilog2()
        };
        let band = |start: u32| {
            let end = self.length.min(start + columns as u32);
            let first = Row {
                block: 0,
                warp: None,
            };
            let cells = self.cells.range((start, first)..(end, first));
            Band {
                positions: start..end,
                rows: cells.map(|(&(_, row), _)| row).collect(),
            }
        };
        (0..self.length).step_by(columns).map(band).collect()
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let (label, width) = (self.label_width(), self.cell_width() + 1);
        writeln!(out, "{}", self.title)?;
        for Band { positions, rows } in self.bands(TERMINAL_WIDTH.saturating_sub(label) / width) {
            write!(out, "\n{HEADING:label$}")?;
            for position in positions.clone() {
                write!(out, "{position:width$}")?;
            }
            for row in rows {
                write!(out, "\n{row:label$}")?;
                for position in positions.clone() {
                    write!(out, "{:>width$}", self.cell(position, row).unwrap_or("."))?;
                }
            }
            writeln!(out)?;
        }
        writeln!(out, "\n{}", self.legend.join("\n"))
    }
}

fn title(trace: &Trace) -> String {
    let (name, length, geometry) = (trace.primitive.name(), trace.length, trace.geometry);
    let (blocks, threads) = (geometry.grid_length, geometry.block_length);
    let factor = geometry
        .serialization
        .map(|factor| format!(", serialization {factor}"));
    let factor = factor.unwrap_or_default();
    format!("{name}: length {length}, grid {blocks}, block {threads}{factor}")
}
