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
            Some(&("position" | "x")) => {
                positions = words[1..].iter().map(|n| n.parse().unwrap()).collect()
            }
            Some(&("block" | "y" | "z")) => {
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
    for name in ["map", "for-each", "reduce"] {
        assert!(chart(name).iter().map(|cell| cell.0).eq(0..700), "{name}");
    }
}

/// The tiles are those that `ptx/box_u32.ptx` describes.
#[test]
fn a_box_has_a_cell_for_each_point() {
    let expected = |points: u32, cell: &dyn Fn(u32) -> Cell| (0..points).map(cell).collect();
    for name in ["for-each", "reduce"] {
        let chart = |options: &str| cells(&format!("--loop {name} {options}"));
        // Tiles of 2 rows by 64 points, two of them side by side.
        let wide = |at: u32| {
            let (y, x) = (at / 100, at % 100);
            let (block, thread) = ((y / 2 * 2 + x / 64) % 3, y % 2 * 32 + x % 32);
            (x, format!("y {y}"), format!("{block}:{thread}"))
        };
        let cells = chart("--length 5,100 --grid 3 --block 64 --unroll 2");
        assert_eq!(cells, expected(500, &wide));
        // A plane has only 12 points, so a block takes two at a time.
        let thin = |at: u32| {
            let row = format!("z {} y {}", at / 12, at / 4 % 3);
            (at % 4, row, format!("{}:{}", at / 24 % 2, at % 24))
        };
        let cells = chart("--length 5,3,4 --grid 2 --block 32");
        assert_eq!(cells, expected(60, &thin));
    }
}

#[test]
fn a_picture_names_the_blocks_once_its_colours_repeat() {
    let shell = Shell::new();
    let picture = |grid: u32| {
        let options = format!("--length 9,32 --grid {grid} --block 32 --svg box.svg");
        shell
            .run(&format!("chart --loop for-each {options}"))
            .output();
        String::from_utf8(shell.read("box.svg")).unwrap()
    };
    assert_has(&picture(6), &[">block 5<", ">31<", "colour of its block"]);
    assert_has(&picture(7), &[">6:31<", "block:thread"]);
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

    let chart = |options| Shell::new().run(&format!("chart --grid 2 --block 2 --loop {options}"));
    let nothing = chart("for-each --length 0,4000000000").output();
    assert_has(&nothing, &["An empty range launches nothing."]);
    assert_has(
        &chart("reduce --length 0").output(),
        &["gives the identity"],
    );
    chart("for-each --length -2000,-2000").fails(&["negative length"]);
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
        (
            "for-each --length 2000,2000 --grid 1 --block 1",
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
    for (options, cause) in [
        ("grid-stride --length 2,2", "only for-each and reduce"),
        ("for-each --length 2,2,2,2", "at most 3 dimensions"),
        ("for-each --length 2,2 --sectors", "one dimension"),
        ("reduce --length 2 --sectors", "no value to reduce"),
    ] {
        let command = format!("chart --grid 1 --block 32 --loop {options}");
        shell.run(&command).misused(&[cause]);
    }
}

#[test]
fn the_pictures_in_the_docs_are_current() {
    let shell = Shell::new();
    for (name, length, grid, block) in [
        ("grid-stride", "28", 3, 4),
        ("block-stride", "28", 3, 4),
        ("warp-per-element", "14", 2, 64),
        ("each-block", "14", 3, 4),
        ("each-warp", "40", 2, 64),
        ("for-each", "12,40", 6, 96),
    ] {
        let command =
            format!("chart --loop {name} --length {length} --grid {grid} --block {block} --svg");
        shell.run(&format!("{command} new.svg")).output();
        let stem = if length.contains(',') { "box" } else { name };
        let file = format!("docs/charts/{stem}.svg");
        let committed = std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(&file)).unwrap();
        assert!(
            shell.read("new.svg") == committed,
            "run `ptx-stride {command} {file}`"
        );
    }
}
