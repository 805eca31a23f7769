//! `run --profile`, and the chart of sectors.

use std::path::Path;

use serde_json::{Value, json};

use crate::shell::{Shell, assert_has};

/// Each thread loads from every second word, and stores to one bank.
const STRIDED: &str = ".entry strided(.param .u64 in) {
    .shared .u32 tile[1024];
    .reg .b32 %thread, %value; .reg .b64 %at;
    ld.param.u64 %at, [in]; mov.u32 %thread, %tid.x;
    mad.wide.u32 %at, %thread, 8, %at; shl.b32 %thread, %thread, 5;
    ld.global.u32 %value, [%at];
    st.shared.u32 tile[%thread], %value;
}";
const RUN: &str = "run strided.ptx --entry strided --grid 3 --block 32 --arg in:u32=zeros:64";
const IDLE: &str = "run idle.ptx --function f --loop grid-stride --arg in:u8=0";

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("strided.ptx", STRIDED);
    shell
}

fn figures(shell: &Shell, command: &str) -> Value {
    shell
        .run(&format!("{command} --profile-json p.json"))
        .output();
    serde_json::from_slice(&shell.read("p.json")).unwrap()
}

#[test]
fn the_json_has_the_totals_and_the_lines() {
    let loads = json!({"requests": 3, "sectors": 3 * 8, "bytes": 3 * 128});
    let stores = json!({"requests": 3, "wavefronts": 3 * 32});
    let no_global = json!({"requests": 0, "sectors": 0, "bytes": 0});
    let no_shared = json!({"requests": 0, "wavefronts": 0});
    let line = |line: u32, loads: &Value, stores: &Value| {
        json!({"file": "strided.ptx", "line": line, "global_loads": loads, "global_stores": no_global,
            "shared_loads": no_shared, "shared_stores": stores})
    };
    let expected = json!({
        "blocks": 3, "active_lanes": 32.0, "round_trips": 1,
        "global_loads": loads, "global_stores": no_global,
        "shared_loads": no_shared, "shared_stores": stores,
        "lines": [line(6, &loads, &no_shared), line(7, &no_global, &stores)],
    });
    assert_eq!(figures(&shell(), RUN), expected);
}

#[test]
fn the_table_goes_to_standard_error_with_the_worst_line_first() {
    let ran = shell().run(&format!("{RUN} --profile"));
    assert_eq!((ran.status, &ran.stdout[..]), (Some(0), ""));
    let words = ran.stderr.split_whitespace().collect::<Vec<_>>().join(" ");
    let worst = "shared stores 3 96 32.00 strided.ptx:7 global loads 3 24 8.00 50.0% strided.ptx:6";
    assert_has(
        &words,
        &["blocks 3, active lanes 32.0, round trips 1", worst],
    );
}

#[test]
fn multiprocessors_size_the_default_grid() {
    let blocks = |options: &str| figures(&shell(), &format!("{IDLE} {options}"))["blocks"].clone();
    assert_eq!(
        blocks("--length 100000 --multiprocessors 5"),
        5 * 2048 / 256
    );
    assert_eq!(
        blocks("--length 100000 --multiprocessors 5 --block 32"),
        5 * 32
    );
    assert_eq!(
        blocks("--length 100000 --multiprocessors 5 --shared 100000"),
        5 * 2
    );
    assert_eq!(blocks("--length 0"), 0);
}

#[test]
fn a_profile_that_cannot_be_kept_is_refused() {
    let shell = shell();
    let run = |options: &str| shell.run(&format!("{RUN} {options}"));
    run("--profile-json strided.ptx").fails(&["would replace the input strided.ptx"]);
    assert_eq!(shell.read("strided.ptx"), STRIDED.as_bytes());
    run("--profile-json gone/p.json").fails(&["cannot write gone/p.json"]);
    run("--profile --device cuda:0").misused(&["only for --device emulator"]);
    run("--multiprocessors 0").misused(&["--multiprocessors"]);
}

#[test]
fn the_chart_shows_the_bytes_that_a_warp_uses() {
    let shell = Shell::new();
    let chart =
        |options: &str| shell.run(&format!("chart --sectors --grid 2 --block 64 {options}"));
    let shifted = chart("--loop grid-stride --length 64 --start 3 --element-bytes 1,4").output();
    let (first, last) = (
        format!("0 ...{}", "#".repeat(29)),
        format!("4 {:.<32}", "#".repeat(12)),
    );
    let captions = [
        "load of 1 byte a lane: 2 sectors, 50% used",
        "store of 4 bytes a lane: 5 sectors, 80% used",
    ];
    assert_has(&shifted, &[captions[0], &first, captions[1], &last]);
    for sizes in ["1", "2,8", "8,4"] {
        for name in [
            "map",
            "for-each",
            "block-stride",
            "warp-per-element",
            "each-block",
            "each-warp",
        ] {
            let text = chart(&format!(
                "--loop {name} --length 5000 --element-bytes {sizes}"
            ))
            .output();
            assert_has(&text, &["\nload of", "\nstore of"]);
            assert!(text.lines().all(|line| line.len() <= 80), "{text}");
        }
    }
    assert_has(
        &chart("--loop map --length 0").output(),
        &["takes no position"],
    );
    chart("--loop map --length -1").fails(&["negative length"]);
    chart("--loop map --length 99999999").fails(&["smaller length"]);
    chart("--loop map --length 9 --element-bytes 3").misused(&["1, 2, 4 or 8"]);
    shell
        .run("chart --loop map --length 9 --grid 1 --block 1 --start 1")
        .misused(&["--sectors"]);
}

#[test]
fn the_picture_of_sectors_in_the_docs_is_current() {
    let command =
        "chart --sectors --loop grid-stride --start 3 --length 128 --grid 1 --block 64 --svg";
    let (shell, file) = (Shell::new(), "docs/charts/sectors.svg");
    shell.run(&format!("{command} new.svg")).output();
    let committed = std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)).unwrap();
    assert!(
        shell.read("new.svg") == committed,
        "run `ptx-stride {command} {file}`"
    );
}
