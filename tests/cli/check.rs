//! `check`. The figures themselves are tested in `tests/toolchain`.

use serde_json::{Value, json};

use crate::shell::{Ran, SAXPY, SAXPY_PTX, SAXPY_TYPES, Shell, assert_has};

/// The address in line 4 comes from memory, in line 3.
const CHASE: &str = ".func f(.reg .b32 i, .reg .b64 table) {
    .reg .b64 %at;
    ld.u64 %at, [table];
    st.u32 [%at], i;
}";

fn check_chase(options: &str) -> Ran {
    let shell = Shell::new();
    shell.write("chase.ptx", CHASE);
    shell.run(&format!(
        "check chase.ptx --function f --loop grid-stride --arg in:u64 {options}"
    ))
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn the_table_and_the_json_have_the_same_figures_for_each_architecture() {
    let shell = Shell::new();
    let command =
        format!("check {SAXPY} {SAXPY_TYPES} --serialization 8 --arch sm_75,sm_120 --arch sm_75");
    let table = shell.run(&command).output();
    let json: Value =
        serde_json::from_str(&shell.run(&format!("{command} --json")).output()).unwrap();
    assert_eq!(
        (&json["function"], &json["loop"]),
        (&json!("saxpy_u32"), &json!("block-stride"))
    );
    assert_eq!(json["over_budget"], json!([]));

    let rows: Vec<&str> = table
        .lines()
        .filter(|line| line.starts_with("sm_"))
        .collect();
    assert_eq!(rows.len(), 2);
    for (row, figures) in rows.iter().zip(json["architectures"].as_array().unwrap()) {
        let (name, cells) = row.split_once(' ').unwrap();
        assert_eq!(figures["arch"], name);
        let keys = [
            "registers",
            "spills",
            "stack",
            "instructions",
            "pass",
            "loop",
            "flight",
            "calls",
            "generic",
        ];
        let cells: Vec<Option<f64>> = cells
            .split_whitespace()
            .map(|cell| cell.parse().ok())
            .collect();
        assert_eq!(cells, keys.map(|key| figures[key].as_f64()));
        // Eight elements of two buffers of `f32`.
        assert_eq!(figures["flight"], 64);
    }
    assert_has(
        &table,
        &[
            "read-only load  1 of 1 applied",
            "folded address  3 of 3 applied",
        ],
    );
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn over_budget_it_still_reports_and_has_status_1() {
    let limits = "--max-registers 1 --max-generic 0 --max-instructions 2 --max-per-element 0.5";
    let ran = check_chase(&format!(
        "--arch sm_80 --json {limits} --max-spills 0 --max-stack 0 --max-calls 0"
    ));
    assert_eq!(ran.status, Some(1));
    let over = [
        "sm_80: registers:",
        "generic accesses:",
        "instructions:",
        "over the budget of 0.5",
    ];
    assert_has(&ran.stderr, &over);

    let json: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(json["over_budget"].as_array().unwrap().len(), over.len());
    assert_eq!(json["moves"][0]["kind"], "moved");
    let mut rewrites = json["rewrites"].as_array().unwrap().iter();
    let missed = rewrites
        .find(|one| one["kind"] == "global space" && one["applied"] == false)
        .unwrap();
    assert_eq!(
        missed["place"],
        json!({ "file": "chase.ptx", "line": 4, "column": 5 })
    );
    assert_eq!(missed["obstacle"]["place"]["line"], 3);
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn depth_is_reported_and_held_and_elements_can_be_counted_by_loads() {
    let options = "--arch sm_80 --unroll 1 --json --loaded-bytes 8 --min-depth 9";
    let ran = Shell::new().run(&format!("check {SAXPY} {SAXPY_TYPES} {options}"));
    assert_eq!(ran.status, Some(1));
    assert_has(&ran.stderr, &["sm_80: depth: 8, under the budget of 9"]);
    let json: Value = serde_json::from_str(&ran.stdout).unwrap();
    let figures = &json["architectures"][0];
    assert_eq!(figures["default_launch"]["path"], "once");
    // One element of each buffer is loaded, and then waited for.
    for figures in [figures, &figures["default_launch"]] {
        assert_eq!(
            (&figures["waits"], &figures["depth"]),
            (&json!(1), &json!(8.0))
        );
    }
    assert_eq!(json["loaded_bytes"], 8);
    check_chase("--arch sm_80 --loaded-bytes 8 --stored-bytes 4").misused(&["--stored-bytes"]);
}

#[test]
#[ignore = "needs ptxas"]
fn a_rejection_points_at_the_users_line() {
    let shell = Shell::new();
    shell.write("saxpy.ptx", SAXPY_PTX.replace("fma.rn.f32", "fma.rn.f33"));
    let line = SAXPY_PTX
        .lines()
        .position(|line| line.contains("fma"))
        .unwrap()
        + 1;
    let ran = shell.run(&format!("check {SAXPY} {SAXPY_TYPES} --arch sm_89"));
    ran.fails(&[
        "ptxas rejects the kernel for sm_89",
        &format!("saxpy.ptx:{line}:2"),
        "fma.rn.f33",
    ]);
    check_chase("--arch sm_999").fails(&["sm_999"]);
    check_chase("--arch sm_80 --ptxas-option --frob").fails(&["frob"]);
}

#[test]
#[ignore = "needs ptxas"]
fn ptxas_alone_gives_registers_and_refuses_a_budget_that_it_cannot_check() {
    let shell = Shell::new();
    let run = |options: &str| {
        let mut command = shell.command(&format!(
            "check {SAXPY} {SAXPY_TYPES} --arch sm_80 {options}"
        ));
        // The older one has no cuobjdump beside it.
        Ran::of(
            command
                .env_clear()
                .env("PTXAS", std::env::var_os("PTXAS_12").unwrap()),
        )
    };
    assert_has(
        &run("--max-registers 64").output(),
        &["sm_80", "not counted: there is no cuobjdump"],
    );
    run("--max-calls 0 --json").fails(&["there is no cuobjdump"]);

    shell.write(
        "saxpy.ptx",
        SAXPY_PTX.replace(".version 7.0", ".version 9.5"),
    );
    run("").fails(&["9.5", "8.8", "--ptx-version"]);
    assert_has(&run("--ptx-version 8.8").output(), &["ptxas accepts"]);
}

#[test]
fn with_no_ptxas_it_says_where_it_looked() {
    let shell = Shell::new();
    let mut command = shell.command(&format!("check {SAXPY} {SAXPY_TYPES} --arch sm_80"));
    Ran::of(command.env_clear()).fails(&["no ptxas", "PATH", "CUDA_HOME"]);
    Ran::of(command.env("PTXAS", "gone/ptxas")).fails(&["no ptxas at gone/ptxas"]);
    shell.run(&format!("check {SAXPY}")).misused(&["--arch"]);
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn it_says_whether_a_launch_is_safe_and_which_line_prevents_it() {
    let shell = Shell::new();
    let command = "check f.ptx --function f --loop map --arg mut:u32 --arch sm_80";
    let check = |code: &str| {
        let ptx = format!(".func (.reg .b32 r) f(.reg .b32 x) {{ mov.b32 r, x;\n{code} }}");
        shell.write("f.ptx", &ptx);
        let json = shell.run(&format!("{command} --json")).output();
        (
            shell.run(command).output(),
            serde_json::from_str::<Value>(&json).unwrap(),
        )
    };
    let (text, json) = check("");
    assert_has(&text, &["has a safe launch"]);
    assert_eq!(
        (&json["safe"], &json["safety_obstacle"]),
        (&json!(true), &Value::Null)
    );

    let (text, json) = check("bar.sync 0;");
    assert_has(&text, &["under `unsafe`", "`bar.sync`", "f.ptx:2:1"]);
    assert_eq!(json["safe"], false);
    assert_eq!(json["safety_obstacle"]["place"]["line"], 2);
}
