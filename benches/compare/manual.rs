//! The generated parts of `docs/performance.md`: its table and its picture.

use std::path::{Path, PathBuf};

use super::bodies::{Contender, ORDINARY, ordinary};
use super::counts::{Counts, geometric_mean};
use super::plot;
use super::sectors::Sectors;
use super::table::markdown;

/// The one that the manual shows.
const ARCHITECTURE: &str = "sm_90";

const TABLE_START: &str = "<!-- `scripts/compare --manual` writes this table. -->\n\n";

/// Each file, with the text that it should have.
pub fn files(all: &[Counts], sectors: &Sectors) -> [(PathBuf, String); 2] {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let (path, counts) = (docs.join("performance.md"), shown(all));
    let page = std::fs::read_to_string(&path).expect("the page can be read");
    let (before, rest) = page
        .split_once(TABLE_START)
        .expect("the page marks its table");
    let (_, after) = rest.split_once("\n\n").expect("text follows the table");
    let table = table(counts, sectors);
    [
        (path, format!("{before}{TABLE_START}{table}\n{after}")),
        (
            docs.join("charts/comparison.svg"),
            plot::svg(counts, sectors),
        ),
    ]
}

pub fn shown(all: &[Counts]) -> &Counts {
    let found = all
        .iter()
        .find(|counts| counts.architecture == ARCHITECTURE);
    found.expect("the architecture is compared")
}

/// The ordinary bodies, on the loop that we recommend and in CUB.
fn table(counts: &Counts, sectors: &Sectors) -> String {
    let figures = ORDINARY.map(|body| {
        let [ours, cub] = [Contender::RECOMMENDED, Contender::Bulk].map(|contender| {
            let figures = counts
                .get(body, contender, 32)
                .expect("the body was counted");
            let sectors = sectors.get(body, contender).expect("the body was run");
            [
                sectors,
                figures.depth,
                figures.instructions,
                figures.registers.into(),
            ]
        });
        [0, 1, 2, 3].map(|column| (ours[column], cub[column]))
    });
    let ours = Contender::RECOMMENDED.name();
    let titles = [
        &format!("{ours} / CUB"),
        "sectors",
        "depth",
        "instructions",
        "registers",
    ];
    let mut rows = vec![titles.map(String::from).to_vec()];
    for (body, pairs) in ORDINARY.into_iter().zip(figures) {
        let cells = (pairs.into_iter().zip([0, 0, 1, 0]))
            .map(|((ours, cub), decimals)| format!("{ours:.decimals$} / {cub:.decimals$}"));
        rows.push(
            ordinary(body)
                .map(String::from)
                .into_iter()
                .chain(cells)
                .collect(),
        );
    }
    let means = (0..4).map(|column| {
        let ratios = figures
            .iter()
            .map(|pairs| pairs[column].0 / pairs[column].1);
        format!("{:.2}", geometric_mean(ratios))
    });
    rows.push(
        ["geometric mean of the ratios".to_owned()]
            .into_iter()
            .chain(means)
            .collect(),
    );
    markdown(&rows)
}
