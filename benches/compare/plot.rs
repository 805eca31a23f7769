//! The counts as a picture: each loop's instructions as a share of CUB Bulk's.

use super::bodies::{BODIES, Contender};
use super::counts::{Counts, WIDTHS};

const SERIES: [(Contender, &str); 2] = [
    (Contender::Map, "#0072b2"),
    (Contender::BlockStride, "#e69f00"),
];

const LEFT: f64 = 90.0;
const TOP: f64 = 64.0;
/// The width of a bar that equals CUB's count.
const UNIT: f64 = 480.0;
const ROW: f64 = 34.0;
const BAR: f64 = 12.0;

pub fn svg(all: &[Counts]) -> String {
    let (width, bottom) = (LEFT + 1.25 * UNIT, TOP + ROW * BODIES.len() as f64);
    let height = bottom + 48.0;
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="13">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(
            LEFT,
            22.0,
            "start",
            "SASS instructions per element, as a share of CUB DeviceFor::Bulk's. Shorter is better.",
        ),
        text(
            LEFT,
            height - 8.0,
            "start",
            "Static counts, not GPU times. Bar: mean of 4 architectures and 2 widths. Line: range.",
        ),
    ];
    for quarter in 0..=4 {
        let share = f64::from(quarter) / 4.0;
        let (label, colour) = match quarter {
            4 => ("CUB".to_owned(), "black"),
            _ => (share.to_string(), "#ddd"),
        };
        let x = LEFT + share * UNIT;
        lines.push(format!(
            r#"<path d="M{x} {TOP}V{bottom}" stroke="{colour}"/>"#
        ));
        lines.push(text(x, bottom + 16.0, "middle", &label));
    }
    for (index, (contender, colour)) in (0..).map(f64::from).zip(SERIES) {
        let x = LEFT + 80.0 * index;
        lines.push(bar(x, 36.0, BAR, colour));
        lines.push(text(x + 18.0, 47.0, "start", contender.name()));
    }
    for (row, body) in (0..).map(f64::from).zip(BODIES) {
        let top = TOP + ROW * row + 4.0;
        lines.push(text(LEFT - 8.0, top + 17.0, "end", body));
        for (index, (contender, colour)) in (0..).map(f64::from).zip(SERIES) {
            let ratios = all
                .iter()
                .flat_map(|c| WIDTHS.map(|bits| c.ratio(body, contender, bits)));
            let mut lengths: Vec<f64> = ratios.flatten().map(|ratio| ratio * UNIT).collect();
            lengths.sort_by(f64::total_cmp);
            if let [least, .., most] = lengths[..] {
                let y = top + index * (BAR + 1.0);
                let mean = lengths.iter().sum::<f64>() / lengths.len() as f64;
                lines.push(bar(LEFT, y, mean, colour));
                let (from, to, y) = (LEFT + least, LEFT + most, y + BAR / 2.0);
                lines.push(format!(
                    r#"<path d="M{from:.0} {y}H{to:.0}" stroke="black"/>"#
                ));
            }
        }
    }
    lines.join("\n") + "\n</svg>\n"
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>"#)
}

fn bar(x: f64, y: f64, length: f64, colour: &str) -> String {
    format!(r#"<rect x="{x}" y="{y}" width="{length:.0}" height="{BAR}" fill="{colour}"/>"#)
}
