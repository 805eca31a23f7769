//! nvcc and g++, run on the sources in `cpp/`.

use std::path::{Path, PathBuf};
use std::process::Command;

use ptx_stride::Source;

use crate::support::run;

pub fn cpp(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/emulator/cpp")
        .join(file)
}

pub fn nvcc(file: &str, flags: &str) -> Source {
    let folder = tempfile::tempdir().unwrap();
    let ptx = folder.path().join(file).with_extension("ptx");
    // Without contraction, each operation rounds as it does on the host.
    let fixed = ["-ptx", "-std=c++17", "-fmad=false", "-w", "-o"];
    run(Command::new("nvcc")
        .args(flags.split(' '))
        .args(fixed)
        .arg(&ptx)
        .arg(cpp(file)));
    Source::read(ptx).unwrap()
}
