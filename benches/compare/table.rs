//! The counts in full, as the Markdown tables that the command prints.

use super::bodies::{BODIES, Contender, ORDINARY};
use super::counts::{Counts, Figures, WIDTHS};
use super::sectors::Sectors;

/// Columns padded to one width, so that the table reads in a terminal too.
pub fn markdown(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..rows[0].len()).filter_map(width).collect();
    let line = |cells: &Vec<String>| {
        let cells = cells.iter().zip(&widths);
        let cells: String = cells
            .map(|(cell, width)| format!(" {cell:width$} |"))
            .collect();
        format!("|{cells}\n")
    };
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    [&rows[0], &rule]
        .into_iter()
        .chain(&rows[1..])
        .map(line)
        .collect()
}

fn heading(before: &[&str], all: &[Counts], after: &[&str]) -> Vec<String> {
    let architectures = all.iter().map(|counts| &counts.architecture);
    let titles = before.iter().chain(architectures).chain(after);
    titles.map(|title| title.to_string()).collect()
}

/// `least–most`, or one number.
fn range(values: impl Iterator<Item = u64> + Clone) -> String {
    match values.clone().min().zip(values.max()) {
        Some((least, most)) if least < most => format!("{least}–{most}"),
        ends => ends.map_or(String::new(), |(only, _)| only.to_string()),
    }
}

/// A row for each body and contender. A cell has the 32-bit count and then the 64-bit one.
pub fn figures(all: &[Counts], sectors: &Sectors) -> String {
    let mut rows = vec![heading(
        &["body", "loop", "sectors", "depth"],
        all,
        &["registers", "generic"],
    )];
    for body in BODIES.into_iter().chain(ORDINARY) {
        for contender in Contender::ALL {
            let each = all
                .iter()
                .flat_map(|c| WIDTHS.map(|bits| c.get(body, contender, bits)));
            let each: Vec<Figures> = each.flatten().collect();
            if each.is_empty() {
                continue;
            }
            let mut row = vec![body.to_owned(), contender.name().to_owned()];
            let touched = sectors.get(body, contender);
            row.push(touched.map_or("n/a".to_owned(), |sectors| format!("{sectors:.1}")));
            row.push(range(
                each.iter().map(|figures| figures.depth.round() as u64),
            ));
            row.extend(all.iter().map(|counts| cell(counts, body, contender)));
            row.push(range(each.iter().map(|figures| figures.registers.into())));
            row.push(range(each.iter().map(|figures| figures.generic_accesses)));
            rows.push(row);
        }
    }
    markdown(&rows)
}

fn cell(counts: &Counts, body: &'static str, contender: Contender) -> String {
    let halves = WIDTHS.map(|bits| Some(counts.get(body, contender, bits)?.instructions));
    match halves {
        [Some(narrow), Some(wide)] => format!("{narrow:.2} / {wide:.2}"),
        [Some(narrow), None] => format!("{narrow:.2}"),
        _ => "n/a".to_owned(),
    }
}

pub fn means(all: &[Counts]) -> String {
    let cells = all.iter().map(|counts| {
        let [narrow, wide] = WIDTHS.map(|bits| counts.mean_ratio(bits));
        format!("{narrow:.2} / {wide:.2}")
    });
    let title = "tuned bodies: best of map and block stride ÷ CUB Bulk".to_owned();
    let row = [title].into_iter().chain(cells).collect();
    markdown(&[heading(&["geometric mean"], all, &[]), row])
}

pub fn build_times(all: &[Counts]) -> String {
    let mut rows = vec![heading(&["build time"], all, &[])];
    for contender in all[0].build_times.keys() {
        let cells = all
            .iter()
            .map(|counts| match counts.build_times.get(contender) {
                Some(time) => format!("{:.1} s", time.as_secs_f64()),
                None => "n/a".to_owned(),
            });
        rows.push(
            [contender.name().to_owned()]
                .into_iter()
                .chain(cells)
                .collect(),
        );
    }
    markdown(&rows)
}
