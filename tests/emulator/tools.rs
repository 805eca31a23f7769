//! nvcc and g++, run on the sources in `cpp/`.

use std::path::{Path, PathBuf};
use std::process::Command;

use ptx_stride::Source;

pub fn cpp(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/emulator/cpp")
        .join(file)
}

/// The standard output of a command that has to succeed.
pub fn output(command: &mut Command) -> Vec<u8> {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

pub fn nvcc(file: &str, flags: &str) -> Source {
    let folder = tempfile::tempdir().unwrap();
    let ptx = folder.path().join(file).with_extension("ptx");
    // Without contraction, each operation rounds as it does on the host.
    let fixed = ["-ptx", "-std=c++17", "-fmad=false", "-w", "-o"];
    output(
        Command::new("nvcc")
            .args(flags.split(' '))
            .args(fixed)
            .arg(&ptx)
            .arg(cpp(file)),
    );
    Source::read(ptx).unwrap()
}
