//! A trace as a table. A range has a column for each position and a row for each block or warp. A box is
//! laid out as it lies in memory, with a cell for each point.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::{self, Write};
use std::ops::Range;

use super::trace::{Trace, Visit};
use crate::plan::{Primitive, WARP_LENGTH};

const TERMINAL_WIDTH: usize = 80;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Row {
    Block(u32),
    /// A block and one of its warps, where several threads of a block take the same position.
    Warp(u32, u32),
    /// The `y` of a box of two dimensions.
    Line(u32),
    /// The `z` and `y` of a box of three.
    PlaneLine(u32, u32),
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Block(block) => format!("block {block}"),
            Self::Warp(block, warp) => format!("block {block} warp {warp}"),
            Self::Line(y) => format!("y {y}"),
            Self::PlaneLine(z, y) => format!("z {z} y {y}"),
        })
    }
}

/// How the cells of a box show their blocks. In a range, the row's label does.
#[derive(Clone, Copy)]
pub(super) enum Blocks {
    InText,
    /// By this many colours, or in the text if those are too few.
    ByColour(usize),
}

pub(super) struct Cell {
    pub block: u32,
    pub text: String,
}

pub(super) struct Table {
    pub title: String,
    /// What the numbers of the columns are.
    pub heading: &'static str,
    /// How to read the cells, and what they do not show.
    pub legend: Vec<String>,
    /// The blocks that only their colour tells apart.
    pub key: BTreeSet<u32>,
    pub is_box: bool,
    /// How many columns there are.
    length: u32,
    cells: BTreeMap<(u32, Row), Cell>,
}

/// Consecutive columns that are drawn side by side, with the rows that have a cell in any of them.
pub(super) struct Band {
    pub positions: Range<u32>,
    pub rows: BTreeSet<Row>,
}

impl Table {
    pub fn new(trace: &Trace, blocks: Blocks) -> Self {
        let axes = trace.extents.len();
        let busy: BTreeSet<u32> = trace.visits.iter().map(|visit| visit.block).collect();
        let idle = trace.geometry.grid_length as usize - busy.len();
        let by_colour = axes > 1
            && matches!(blocks, Blocks::ByColour(colours) if busy.last() < Some(&(colours as u32)));
        let names_block = axes > 1 && !by_colour;
        let mut pairs = trace.visits.windows(2);
        let by_warp =
            pairs.any(|two| (two[0].position, two[0].block) == (two[1].position, two[1].block));

        let place = |visit: &Visit| match (visit.position, axes) {
            ([.., x], 1) if by_warp => (x, Row::Warp(visit.block, visit.thread / WARP_LENGTH)),
            ([.., x], 1) => (x, Row::Block(visit.block)),
            ([_, y, x], 2) => (x, Row::Line(y)),
            ([z, y, x], _) => (x, Row::PlaneLine(z, y)),
        };
        let text = |visits: &[Visit]| match visits {
            [visit] if names_block => format!("{}:{}", visit.block, visit.thread),
            [visit] if !by_warp => visit.thread.to_string(),
            _ if visits.len() == WARP_LENGTH as usize => "all".to_owned(),
            _ => {
                let lanes = visits
                    .iter()
                    .map(|visit| (visit.thread % WARP_LENGTH).to_string());
                lanes.collect::<Vec<_>>().join(",")
            }
        };
        let groups = trace.visits.chunk_by(|a, b| place(a) == place(b));
        let cells = groups.map(|visits| {
            let (block, text) = (visits[0].block, text(visits));
            (place(&visits[0]), Cell { block, text })
        });

        let is_empty = trace.visits.is_empty();
        let reading = match trace.primitive {
            Primitive::Reduce if is_empty => "An empty range gives the identity.",
            _ if is_empty => "An empty range launches nothing.",
            _ if names_block => {
                "A cell shows which block and thread take the point, as block:thread."
            }
            _ if by_colour => {
                "A cell shows which thread takes the point, in the colour of its block."
            }
            _ if by_warp => "A cell shows which lanes of the warp take the position.",
            _ => "A cell shows which thread of the block takes the position.",
        };
        let mut legend = vec![reading.to_owned()];
        if trace.primitive.has_free_mapping() && !is_empty {
            legend
                .push("This loop may share the work out differently for another body.".to_owned());
        }
        if idle > 0 {
            legend.push(format!("Blocks that take no position: {idle}."));
        }
        Self {
            title: title(trace),
            heading: if axes == 1 { "position" } else { "x" },
            legend,
            key: if by_colour { busy } else { BTreeSet::new() },
            is_box: axes > 1,
            length: if is_empty { 0 } else { trace.extents[axes - 1] },
            cells: cells.collect(),
        }
    }

    /// Characters in the longest label of a row.
    pub fn label_width(&self) -> usize {
        let labels = self.cells.keys().map(|(_, row)| row.to_string().len());
        labels.fold(self.heading.len(), usize::max)
    }

    /// Characters in the longest cell or position.
    pub fn cell_width(&self) -> usize {
        let last = self.length.saturating_sub(1).to_string();
        self.cells
            .values()
            .map(|cell| cell.text.len())
            .fold(last.len(), usize::max)
    }

    pub fn cell(&self, position: u32, row: Row) -> Option<&Cell> {
        self.cells.get(&(position, row))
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
            let first = Row::Block(0);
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
            write!(out, "\n{:label$}", self.heading)?;
            for position in positions.clone() {
                write!(out, "{position:width$}")?;
            }
            for row in rows {
                write!(out, "\n{row:label$}")?;
                for position in positions.clone() {
                    let text = self.cell(position, row).map_or(".", |cell| &cell.text);
                    write!(out, "{text:>width$}")?;
                }
            }
            writeln!(out)?;
        }
        writeln!(out, "\n{}", self.legend.join("\n"))
    }
}

fn title(trace: &Trace) -> String {
    let (name, geometry) = (trace.primitive.name(), trace.geometry);
    let extents: Vec<String> = trace.extents.iter().map(u32::to_string).collect();
    let length = extents.join(",");
    let (blocks, threads) = (geometry.grid_length, geometry.block_length);
    let factor = geometry
        .serialization
        .map(|factor| format!(", serialization {factor}"));
    let factor = factor.unwrap_or_default();
    format!("{name}: length {length}, grid {blocks}, block {threads}{factor}")
}
