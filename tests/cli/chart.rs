//! `chart`, against the formulas of the loops.

use std::collections::BTreeSet;
use std::path::Path;

use crate::shell::{Shell, assert_has};

/// A position, the label of a row, and the text of their cell.
type Cell = (u32, String, String);

fn cells(options: &str) -> BTreeSet<Cell> {
    let text = Shell::new().run(&format!("chart {options}")).output();
    assert!(text.lines().all(|line| line.len() <= 80), "{text}");
    let (mut cells, mut positions) = (BTreeSet::new(), Vec::new());
    for line in text.lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words.first() {
            Some(&"position") => {
                positions = words[1..].iter().map(|n| n.parse().unwrap()).collect()
            }
            Some(&"block") => {
                let (label, texts) = words.split_at(words.len() - positions.len());
                let taken = positions
                    .iter()
                    .zip(texts)
                    .filter(|(_, text)| **text != ".");
                cells.extend(taken.map(|(&at, text)| (at, label.join(" "), text.to_string())));
            }
            _ => {}
        }
    }
    cells
}

#[test]
fn the_cells_are_what_the_formulas_say() {
    let chart = |name: &str| cells(&format!("--loop {name} --length 700 --grid 3 --block 64"));
    let expected =
        |cells: &dyn Fn(u32) -> Vec<Cell>| (0..700).flat_map(cells).collect::<BTreeSet<_>>();
    let thread = |p: u32, block: u32| (p, format!("block {block}"), (p % 64).to_string());
    let lanes =
        |p, warp: u32, text: String| (p, format!("block {} warp {}", warp / 2, warp % 2), text);

    assert_eq!(
        chart("grid-stride"),
        expected(&|p| vec![thread(p, p / 64 % 3)])
    );
    assert_eq!(
        chart("block-stride"),
        expected(&|p| vec![thread(p, p / 256)])
    );
    assert_eq!(
        chart("block-stride --serialization 6"),
        expected(&|p| vec![thread(p, p / 384)])
    );
    assert_eq!(
        chart("warp-per-element"),
        expected(&|p| vec![lanes(p, p % 6, "all".into())])
    );
    assert_eq!(
        chart("each-block"),
        expected(&|p| (0..3).map(|block| thread(p, block)).collect())
    );
    let each_warp = |p: u32| {
        (0..6)
            .map(|warp| lanes(p, warp, (p % 32).to_string()))
            .collect()
    };
    assert_eq!(chart("each-warp"), expected(&each_warp));
    assert!(chart("map").iter().map(|cell| cell.0).eq(0..700));
}

#[test]
fn it_tells_of_idle_blocks_and_of_an_empty_range() {
    let chart = |length| {
        Shell::new().run(&format!(
            "chart --loop grid-stride --length {length} --grid 9 --block 2"
        ))
    };
    assert_has(&chart(3).output(), &["Blocks that take no position: 7."]);
    assert_has(&chart(0).output(), &["An empty range launches nothing."]);
    chart(-1).fails(&["negative length"]);
}

#[test]
fn what_cannot_be_drawn_is_an_error() {
    let shell = Shell::new();
    for (options, cause) in [
        (
            "grid-stride --length 4294967296 --grid 1 --block 1",
            "smaller length or grid",
        ),
        (
            "grid-stride --length 1 --grid 4000000000 --block 1024",
            "smaller length or grid",
        ),
        (
            "each-warp --length 1000000 --grid 1000 --block 1024",
            "smaller length or grid",
        ),
        ("each-warp --length 1 --grid 1 --block 5", "multiple of 32"),
        (
            "grid-stride --length 1 --grid 1 --block 1 --svg gone/a.svg",
            "cannot write gone/a.svg",
        ),
    ] {
        shell
            .run(&format!("chart --loop {options}"))
            .fails(&[cause]);
    }
}

#[test]
fn the_pictures_in_the_docs_are_current() {
    let shell = Shell::new();
    for (name, length, grid, block) in [
        ("grid-stride", 28, 3, 4),
        ("block-stride", 28, 3, 4),
        ("warp-per-element", 14, 2, 64),
        ("each-block", 14, 3, 4),
        ("each-warp", 40, 2, 64),
    ] {
        let command =
            format!("chart --loop {name} --length {length} --grid {grid} --block {block} --svg");
        shell.run(&format!("{command} new.svg")).output();
        let file = format!("docs/charts/{name}.svg");
        let committed = std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(&file)).unwrap();
        assert!(
            shell.read("new.svg") == committed,
            "run `ptx-stride {command} {file}`"
        );
    }
}
