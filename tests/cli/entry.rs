//! `--entry`, and the switches for the emulator's checks.

use crate::shell::{Ran, Shell, assert_has, line};

/// `fill` stores at each thread's linear index its coordinates, a decimal digit each, plus `base`.
const KERNELS: &str = ".version 7.0
.target sm_75
.address_size 64
.visible .entry _Z4fillPjj(.param .u64 out, .param .u32 base) {
    .reg .b32 %index, %digits, %a, %n;
    .reg .b64 %at;
    mov.u32 %index, 0;
    mov.u32 %digits, 0;
    AXES
    ld.param.u32 %a, [base];
    add.u32 %digits, %digits, %a;
    ld.param.u64 %at, [out];
    mad.wide.u32 %at, %index, 4, %at;
    st.global.u32 [%at], %digits;
}
.func helper() { ret; } // Größe";

fn run_fill(options: &str) -> Ran {
    let axis = |name: &str| {
        format!(
            "mov.u32 %a, %{name}; mov.u32 %n, %n{name};
            mad.lo.u32 %index, %index, %n, %a; mad.lo.u32 %digits, %digits, 10, %a;"
        )
    };
    let axes = ["ctaid.z", "ctaid.y", "ctaid.x", "tid.z", "tid.y", "tid.x"].map(axis);
    let shell = Shell::new();
    shell.write("k.ptx", KERNELS.replace("AXES", &axes.concat()));
    shell.run(&format!("run k.ptx {options}"))
}

fn assert_fills_three_dimensions(device: &str) {
    let arguments = "--arg mut:u32=zeros:144 --arg u32=1000000";
    let ran = run_fill(&format!(
        "--entry fill --grid 2,3,2 --block 3,2,2 {arguments} --device {device}"
    ));
    let digits = |index: u32| {
        let extents = [3, 2, 2, 2, 3, 2].into_iter().zip(0..);
        let place = |(rest, sum): (u32, u32), (extent, power)| {
            (rest / extent, sum + rest % extent * 10_u32.pow(power))
        };
        extents.fold((index, 1_000_000), place).1
    };
    ran.prints(&line((0..144).map(digits)));
}

/// Runs a kernel that has these instructions and one `u32` to write at `%out`.
fn run_code(code: &str, options: &str) -> Ran {
    let shell = Shell::new();
    let start = ".reg .b64 %out; .reg .b32 %t; .reg .pred %p; ld.param.u64 %out, [out]; mov.u32 %t, %tid.x;";
    shell.write(
        "k.ptx",
        format!(".entry k(.param .u64 out) {{ {start}\n{code}\n}}"),
    );
    shell.run(&format!(
        "run k.ptx --entry k --grid 1 --block 64 --arg mut:u32=0 {options}"
    ))
}

#[test]
fn grids_and_blocks_have_up_to_three_dimensions() {
    assert_fills_three_dimensions("emulator");
    let rest = "--arg mut:u32=zeros:4 --arg i32=0";
    run_fill(&format!("--entry _Z4fillPjj --grid 2 --block 1,2 {rest}")).prints("0 10 1000 1010\n");
    run_fill(&format!("--entry fill --grid 1,1,1,1 --block 1 {rest}"))
        .misused(&["three dimensions"]);
    run_fill(&format!("--entry fill --grid 0 --block 1 {rest}")).fails(&["[0, 1, 1]"]);
    run_fill(&format!("--entry fill --grid 1 {rest}")).misused(&["--block"]);
    run_fill(&format!("idle.ptx --entry fill --grid 1 --block 1 {rest}")).misused(&["one FILE"]);
}

#[test]
#[ignore = "needs a GPU or scripts/with-test-driver"]
fn a_gpu_runs_a_whole_kernel() {
    assert_fills_three_dimensions("cuda:0");
}

#[test]
fn a_wrong_name_or_argument_shows_what_there_is() {
    let signature = "_Z4fillPjj(.u64, .u32)";
    for (options, causes) in [
        ("--entry fil", &["no `.entry` \"fil\"", signature][..]),
        ("--entry helper", &["is a `.func`", "--function"]),
        (
            "--entry fill --arg mut:u32=0",
            &["takes 2 arguments, but 1", signature],
        ),
        (
            "--entry fill --arg mut:u32=0 --arg u64=1",
            &["argument 2 (u64) does not fit `base`", "k.ptx:4:"],
        ),
        (
            "--entry fill --arg mut:u32=0 --arg f32=1",
            &["argument 2 (f32) does not fit"],
        ),
        (
            "--entry fill --arg out:u32=0 --arg u32=1",
            &["only for map"],
        ),
    ] {
        run_fill(&format!("--grid 1 --block 1 {options}")).fails(causes);
    }
}

#[test]
fn bounds_and_read_only_buffers_are_always_checked() {
    let run = |buffer| {
        run_fill(&format!(
            "--entry fill --grid 1 --block 2 --no-checks --arg {buffer} --arg u32=0"
        ))
    };
    run("mut:u32=0").fails(&["offset 4 of argument 1", "k.ptx:"]);
    run("in:u32=0,0").fails(&["read-only", "argument 1"]);
}

#[test]
fn each_check_has_its_own_switch() {
    let checks = [
        ("--no-race-check", "st.global.u32 [%out], %t;", "race"),
        (
            "--no-unwritten-check",
            ".shared .u32 s; ld.shared.u32 %t, [s];",
            "never written",
        ),
        (
            "--no-participation-check",
            "setp.lt.u32 %p, %t, 32; @%p exit; bar.sync 0;",
            "barrier",
        ),
    ];
    for (switch, code, cause) in checks {
        let others = checks.map(|check| check.0).join(" ").replace(switch, "");
        run_code(code, &others).fails(&[cause, "k.ptx:2:"]);
        for switch in [switch, "--no-checks"] {
            assert_eq!(run_code(code, switch).output().lines().count(), 1);
        }
    }
}

#[test]
fn the_budgets_can_be_set() {
    let spin = "mov.u32 %t, 0; L: add.u32 %t, %t, 1; setp.lt.u32 %p, %t, 9999; @%p bra L; st.global.u32 [%out], %t;";
    run_code(spin, "").prints("9999\n");
    run_code(spin, "--instruction-budget 5000").fails(&["budget", "5000"]);
    let deep = ".local .b32 room[1000]; st.local.u32 [room], 1;";
    run_code(deep, "").prints("0\n");
    run_code(deep, "--stack-budget 2000").fails(&["stack", "2000"]);
}

#[test]
fn a_whole_kernel_gets_dynamic_shared_memory() {
    let size = "mov.u32 %t, %dynamic_smem_size; st.global.u32 [%out], %t;";
    run_code(size, "--shared 96").prints("96\n");
}

const WHOLE: &str = include_str!("../bodies/whole.ptx");

#[test]
fn bind_prints_a_whole_kernel_alone_and_the_result_runs() {
    let shell = Shell::new();
    shell.write("k.ptx", WHOLE);
    let options = "--entry reverse --block 3 --arch sm_90";
    let bound = shell.run(&format!("bind k.ptx {options}")).output();
    assert_has(
        &bound,
        &[".version 7.8", ".target sm_90", ".reqntid 3, 1, 1"],
    );
    assert!(
        !bound.contains("coordinates") && !bound.contains("maxntid"),
        "{bound}"
    );
    shell.write("bound.ptx", bound);
    let arguments = "--arg in:u32=1,2,3 --arg mut:u32=zeros:3";
    shell
        .run(&format!(
            "run bound.ptx --entry reverse --grid 1 --block 3 --shared 12 {arguments}"
        ))
        .prints("3 2 1\n");

    shell
        .run("bind k.ptx --entry coordinates")
        .fails(&["do not settle"]);
    let overload = shell.run("bind k.ptx --entry coordinates --arg mut:u32 --arg f32");
    assert_has(&overload.output(), &[".entry _Z11coordinatesPjf("]);
    shell
        .run("bind k.ptx --entry reverse --block 16,16")
        .fails(&["256 threads", "k.ptx:"]);
    shell
        .run("bind k.ptx --entry reverse --loop map")
        .misused(&["--loop"]);
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn check_holds_a_whole_kernel_to_a_budget() {
    let shell = Shell::new();
    shell.write("k.ptx", WHOLE);
    let ran = shell.run("check k.ptx --entry reverse --block 64 --arch sm_80 --min-depth 8");
    assert_eq!(ran.status, Some(1));
    assert_has(&ran.stdout, &["ptxas accepts reverse\n"]);
    assert_has(&ran.stderr, &["sm_80: depth: 4, under the budget of 8"]);
}

#[test]
fn a_race_on_volatile_data_is_a_warning_unless_that_is_denied() {
    let shell = Shell::new();
    let ptx = ".entry count(.param .u64 total) {
        .reg .b64 %at; .reg .b32 %n; ld.param.u64 %at, [total];
        ld.volatile.u32 %n, [%at]; add.u32 %n, %n, 1;
        st.volatile.u32 [%at], %n;
    }";
    shell.write("count.ptx", ptx);
    let command = "run count.ptx --entry count --grid 1 --block 2 --arg mut:u32=0";
    let parts = ["race on volatile data", "count.ptx:3:", "count.ptx:4:"];
    let warned = shell.run(command);
    assert_eq!((warned.status, &warned.stdout[..]), (Some(0), "1\n"));
    assert!(warned.stderr.starts_with("warning: "), "{warned:?}");
    crate::shell::assert_has(&warned.stderr, &parts);
    shell
        .run(&format!("{command} --deny-warnings"))
        .fails(&parts);
    shell
        .run(&format!("{command} --no-race-check"))
        .prints("1\n");
}
