//! A warp's accesses as a picture: each lane's bytes, over the sectors that they touch.

use std::io::{self, Write};

use super::sectors::{Access, Sectors};
use super::svg::{CHARACTER, EMPTY, FAINT_INK, MARGIN, ROW, begin, text};
use crate::emulator::SECTOR_BYTES;

/// In pixels: a byte, and the space after a sector.
const BYTE: usize = 6;
const GAP: usize = 6;
const SECTOR: usize = SECTOR_BYTES as usize * BYTE;
const SECTORS_IN_A_ROW: usize = 4;
/// Above each sector, for its number.
const NUMBER_HEIGHT: usize = 14;
const SECTOR_ROW: usize = NUMBER_HEIGHT + ROW + 2;

/// For loads and for stores. Neighbouring lanes take the two shades in turn.
const SHADES: [[&str; 2]; 2] = [["#9ecbf0", "#c4e0f7"], ["#f9c784", "#fcdfb6"]];
const LEGEND: &str =
    "A box is a 32-byte sector. Its coloured bytes are used, by the lane that they show.";

fn height(access: &Access) -> usize {
    ROW + access.sectors.len().div_ceil(SECTORS_IN_A_ROW) * SECTOR_ROW + ROW / 3
}

pub(super) fn write(chart: &Sectors, out: &mut impl Write) -> io::Result<()> {
    let widest = (chart.title.len().max(LEGEND.len()) * CHARACTER)
        .max(SECTORS_IN_A_ROW * (SECTOR + GAP) - GAP);
    let accesses: usize = chart.accesses.iter().map(height).sum();
    begin(
        out,
        (2 * MARGIN + widest, 2 * MARGIN + 3 * ROW + accesses),
        &chart.title,
    )?;
    let mut top = MARGIN + ROW;
    for access in &chart.accesses {
        text(out, (MARGIN, top), "", access.caption())?;
        write_sectors(access, top + ROW, out)?;
        top += height(access);
    }
    let faint = format!(r#" fill="{FAINT_INK}""#);
    text(out, (MARGIN, top), &faint, chart.subject())?;
    text(out, (MARGIN, top + ROW), &faint, LEGEND)?;
    writeln!(out, "</svg>")
}

fn write_sectors(access: &Access, top: usize, out: &mut impl Write) -> io::Result<()> {
    let small = format!(r#" font-size="10" fill="{FAINT_INK}""#);
    let width = access.lane_bytes as usize * BYTE;
    for (index, (number, used)) in access.sectors.iter().enumerate() {
        let left = MARGIN + index % SECTORS_IN_A_ROW * (SECTOR + GAP);
        let y = top + index / SECTORS_IN_A_ROW * SECTOR_ROW + NUMBER_HEIGHT;
        text(
            out,
            (left, y - ROW + 5),
            &small,
            format_args!("sector {number}"),
        )?;
        let frame = format!(r#"x="{left}" y="{y}" width="{SECTOR}" height="{ROW}""#);
        writeln!(out, r#"<rect {frame} fill="{EMPTY}"/>"#)?;
        for (&offset, &lane) in used {
            let (x, fill) = (
                left + offset as usize * BYTE,
                SHADES[usize::from(access.writes)][lane % 2],
            );
            writeln!(
                out,
                r#"<rect x="{x}" y="{y}" width="{width}" height="{ROW}" fill="{fill}"/>"#
            )?;
            if width > 2 * CHARACTER {
                text(out, (x + width / 2, y), r#" text-anchor="middle""#, lane)?;
            }
        }
        writeln!(out, r#"<rect {frame} fill="none" stroke="{FAINT_INK}"/>"#)?;
    }
    Ok(())
}
