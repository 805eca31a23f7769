//! NVIDIA's compiler tools, for the tests that `scripts/test` runs. Without a tool, a test fails.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::path::Path;
use std::process::Command;

pub fn run(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}; use scripts/test"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{errors}");
    String::from_utf8(output.stdout).unwrap()
}

/// The cubin from the ptxas that an environment variable names, or what it said if it so much as warned.
pub fn try_assemble(variable: &str, ptx: &str, options: &[&str]) -> Result<Vec<u8>, String> {
    let ptxas = std::env::var(variable)
        .unwrap_or_else(|_| panic!("{variable} is not set; use scripts/test"));
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (
        folder.path().join("kernel.ptx"),
        folder.path().join("kernel.cubin"),
    );
    std::fs::write(&input, ptx).unwrap();
    let result = Command::new(ptxas)
        .arg(&input)
        .args(options)
        .arg("-o")
        .arg(&output)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&result.stderr).into_owned();
    // Every recursive body draws this one, however it is bound.
    let is_harmless = |line: &str| line.ends_with("cannot be statically determined");
    match result.status.success() && said.lines().all(is_harmless) {
        true => Ok(std::fs::read(output).unwrap()),
        false => Err(said),
    }
}

pub fn assemble_with(variable: &str, ptx: &str, options: &[&str]) -> Vec<u8> {
    try_assemble(variable, ptx, options).unwrap_or_else(|errors| {
        let numbered = ptx
            .lines()
            .zip(1..)
            .map(|(line, number)| format!("{number:4} {line}\n"));
        panic!("{}\n{variable}: {errors}", numbered.collect::<String>())
    })
}

pub fn assert_assembles(ptx: &str) {
    assemble_with("PTXAS", ptx, &["-arch=sm_90"]);
}

pub fn assert_both_assemble(ptx: &str) {
    assert_assembles(ptx);
    assemble_with("PTXAS_12", ptx, &["-arch=sm_90"]);
}

/// The PTX that nvcc makes of a file of device functions.
pub fn nvcc(source: &Path, options: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let output = folder.path().join("out.ptx");
    run(Command::new("nvcc")
        .args(["-arch=sm_75", "-rdc=true", "-ptx"])
        .args(options)
        .arg(source)
        .arg("-o")
        .arg(&output));
    std::fs::read_to_string(output).unwrap()
}
