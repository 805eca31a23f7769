//! A table as a picture. Its text is only numbers and this crate's own words, so nothing is escaped.

use std::io::{self, Write};

use super::table::{Band, Blocks, Table};
use super::trace::Trace;

/// In pixels: the widest character of the usual monospace fonts at 13 px, a row, and the border.
pub(super) const CHARACTER: usize = 8;
pub(super) const ROW: usize = 24;
pub(super) const MARGIN: usize = 16;
/// From the top of a row to the baseline of its text.
const BASELINE: usize = 16;
/// In a band of a range, and in one of a box, whose rows are worth keeping whole.
const COLUMNS: usize = 32;
const BOX_COLUMNS: usize = 64;
/// In pixels, for one block in the key to the colours.
const KEY_WIDTH: usize = 9 * CHARACTER;

/// One for each block, in turn. All are light enough for dark text.
const COLOURS: [&str; 6] = [
    "#9ecbf0", "#f9c784", "#a5dcb9", "#e5b3d3", "#ece48f", "#c3bdf0",
];
pub(super) const EMPTY: &str = "#f3f4f6";
const INK: &str = "#1f2328";
pub(super) const FAINT_INK: &str = "#59636e";

pub(super) fn write(trace: &Trace, out: &mut impl Write) -> io::Result<()> {
    let table = Table::new(trace, Blocks::ByColour(COLOURS.len()));
    let bands = table.bands(if table.is_box { BOX_COLUMNS } else { COLUMNS });
    let left = MARGIN + (table.label_width() + 1) * CHARACTER;
    let column = (table.cell_width().max(2) + 1) * CHARACTER;
    let columns = bands.first().map_or(0, |band| band.positions.len());
    let lines = table.legend.iter().chain([&table.title]);
    let text_ends = lines.map(|line| MARGIN + line.len() * CHARACTER);
    let width = text_ends.fold(left + columns * column, usize::max) + MARGIN;
    let band_height = |band: &Band| (band.rows.len() + 1) * ROW + ROW / 3;
    let text_height = (1 + usize::from(!table.key.is_empty()) + table.legend.len()) * ROW;
    let height = 2 * MARGIN + text_height + bands.iter().map(band_height).sum::<usize>();

    begin(out, (width, height), &table.title)?;
    let faint = format!(r#" fill="{FAINT_INK}""#);
    let mut top = MARGIN + ROW;
    for band in &bands {
        let places = || band.positions.clone().zip((left..).step_by(column));
        let centre = |x: usize, y: usize| (x + column / 2 - 1, y);
        text(out, (MARGIN, top), &faint, table.heading)?;
        for (row, y) in band.rows.iter().zip((top + ROW..).step_by(ROW)) {
            text(out, (MARGIN, y), "", row)?;
        }
        writeln!(out, r#"<g text-anchor="middle">"#)?;
        for (position, x) in places() {
            text(out, centre(x, top), &faint, position)?;
        }
        for (&row, y) in band.rows.iter().zip((top + ROW..).step_by(ROW)) {
            for (position, x) in places() {
                let cell = table.cell(position, row);
                patch(out, (x, y), column, cell.map(|cell| cell.block))?;
                cell.map_or(Ok(()), |cell| text(out, centre(x, y), "", &cell.text))?;
            }
        }
        writeln!(out, "</g>")?;
        top += band_height(band);
    }
    for (&block, x) in table.key.iter().zip((MARGIN..).step_by(KEY_WIDTH)) {
        patch(out, (x, top), KEY_WIDTH, Some(block))?;
        text(out, (x + CHARACTER, top), "", format_args!("block {block}"))?;
    }
    top += usize::from(!table.key.is_empty()) * ROW;
    for (line, y) in table.legend.iter().zip((top..).step_by(ROW)) {
        text(out, (MARGIN, y), &faint, line)?;
    }
    writeln!(out, "</svg>")
}

/// The background of a cell, in the colour of its block if it has one.
fn patch(
    out: &mut impl Write,
    (x, y): (usize, usize),
    room: usize,
    block: Option<u32>,
) -> io::Result<()> {
    let fill = block.map_or(EMPTY, |block| COLOURS[block as usize % COLOURS.len()]);
    let (width, height) = (room - 2, ROW - 2);
    writeln!(
        out,
        r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="3" fill="{fill}"/>"#
    )
}

/// Opens a picture, and writes its title in the first row.
pub(super) fn begin(
    out: &mut impl Write,
    (width, height): (usize, usize),
    title: &str,
) -> io::Result<()> {
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="13" fill="{INK}">
<title>{title}</title>
<rect width="{width}" height="{height}" rx="6" fill="white"/>"#
    )?;
    text(
        out,
        (MARGIN, MARGIN - ROW / 6),
        r#" font-weight="bold""#,
        title,
    )
}

pub(super) fn text(
    out: &mut impl Write,
    (x, top): (usize, usize),
    attributes: &str,
    content: impl std::fmt::Display,
) -> io::Result<()> {
    let y = top + BASELINE;
    writeln!(out, r#"<text x="{x}" y="{y}"{attributes}>{content}</text>"#)
}
