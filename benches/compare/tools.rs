//! Running nvcc and ptxas, which `scripts/tools.sh` puts on `PATH`.

use std::path::Path;
use std::process::Command;

/// What a tool writes to the file after `-o`.
fn output_of(command: &mut Command) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    let status = command.arg("-o").arg(file.path()).status();
    let status = status.unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    assert!(status.success(), "{command:?} failed");
    std::fs::read(file).expect("the tool's output")
}

/// The PTX of one of the `.cu` files in this folder.
pub fn nvcc(stem: &str, architecture: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/compare");
    let ptx = output_of(
        Command::new("nvcc")
            .args(["-std=c++17", "--extended-lambda", "-ptx"])
            .args((stem == "ours").then_some("-rdc=true"))
            .arg(format!("-arch={architecture}"))
            .arg(folder.join(stem).with_extension("cu")),
    );
    String::from_utf8(ptx).expect("PTX is text")
}

pub fn ptxas(ptx: &str, architecture: &str, options: &[&str]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, ptx).expect("room for the PTX");
    output_of(
        Command::new("ptxas")
            .arg(format!("-arch={architecture}"))
            .args(options)
            .arg(file.path()),
    )
}
