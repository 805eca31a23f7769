//! `ptx-stride selftest` passes on a sound driver, and fails on one that fails or lies.

use std::process::Command;

use crate::fixtures::TestDriver;

on_the_test_driver!(
    it_passes_and_says_that_this_is_no_hardware,
    each_check_notices_a_wrong_value,
    a_failing_driver_fails_it,
    a_missing_driver_is_reported_without_its_folder,
);

fn selftest(settings: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ptx-stride"));
    command
        .arg("selftest")
        .env("PTX_STRIDE_TEST_DRIVER", settings);
    command
}

/// Standard output and standard error.
#[track_caller]
fn ends_with(status: i32, command: &mut Command) -> [String; 2] {
    let output = command.output().unwrap();
    let [out, error] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{out}{error}");
    [out, error]
}

/// The name and the result of each check.
fn checks(report: &str) -> Vec<(&str, &str)> {
    let table = report.split_once("| result |\n").unwrap().1;
    let rows = table.lines().skip(1).take_while(|line| !line.is_empty());
    let cells = rows.map(|row| row.split('|').map(str::trim).collect::<Vec<_>>());
    let checks: Vec<_> = cells.map(|cells| (cells[1], cells[3])).collect();
    assert!(checks.len() >= 15, "{report}");
    checks
}

#[track_caller]
fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
}

/// The driver asks ptxas about each module, which holds each instruction to the module's `.target`.
fn it_passes_and_says_that_this_is_no_hardware(_: &TestDriver) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.md");
    let settings = format!("ptxas={}", std::env::var("PTXAS_12").unwrap());
    let [out, error] = ends_with(0, selftest(&settings).arg("--report").arg(&path));
    has(&out, &["passed, but not on hardware"]);
    assert!(
        !error.contains("test driver:"),
        "a rule of the API was broken: {error}"
    );

    let report = std::fs::read_to_string(path).unwrap();
    let version = concat!("| ptx-stride | ", env!("CARGO_PKG_VERSION"));
    has(
        &report,
        &[
            "This is no hardware",
            "posing as sm_90",
            "for CUDA 13.5",
            version,
        ],
    );
    assert!(!report.contains("GB/s"), "{report}");
    for (name, result) in checks(&report) {
        assert!(result.starts_with("passed"), "{name}: {result}");
    }
}

fn each_check_notices_a_wrong_value(_: &TestDriver) {
    let [report, error] = ends_with(1, selftest("corrupt=true").args(["--device", "cuda:1"]));
    has(&error, &["cases failed"]);
    let difference = "add.u16 h, ha, hb: 1 of 512 results differ; with ha=0x0 hb=0x0 the GPU gives 0x1 and the emulator 0x0";
    has(
        &report,
        &[
            "**FAILED",
            "posing as sm_80",
            "need a newer GPU",
            difference,
        ],
    );
    for (name, result) in checks(&report) {
        // That check reads no value.
        assert_eq!(
            result.contains("FAILED"),
            name != "the compiler's log",
            "{name}: {result}"
        );
    }
}

fn a_failing_driver_fails_it(_: &TestDriver) {
    // After a kernel's fault, every later call fails.
    let faulted = "fail=cuMemcpyDtoH_v2:700,fail=cuMemAlloc_v2:700:4";
    let [report, error] = ends_with(1, selftest(faulted).args(["--report", "no/such/folder.md"]));
    has(
        &report,
        &["1 of 1 cases failed", "code 700, from cuMemcpyDtoH_v2"],
    );
    has(&error, &["cannot write no/such/folder.md"]);
    assert!(
        checks(&report)[1..]
            .iter()
            .all(|(_, result)| result.starts_with("not run"))
    );

    let [report, _] = ends_with(1, &mut selftest("fail=cuModuleLoadDataEx:999"));
    has(&report, &["code 999, from cuModuleLoadDataEx"]);
    for (name, result) in checks(&report) {
        assert_eq!(
            result.contains("FAILED"),
            name != "copies",
            "{name}: {result}"
        );
    }
    ends_with(2, selftest("").args(["--device", "emulator"]));
}

fn a_missing_driver_is_reported_without_its_folder(_: &TestDriver) {
    let home = tempfile::Builder::new().prefix("alice").tempdir().unwrap();
    std::fs::write(home.path().join("libcuda.so.1"), "").unwrap();
    let [report, error] = ends_with(1, selftest("").env("LD_LIBRARY_PATH", home.path()));
    has(
        &report,
        &["**FAILED: no NVIDIA driver was found: libcuda.so.1"],
    );
    assert!(
        error.contains("alice") && !report.contains("alice"),
        "{report}"
    );
}
