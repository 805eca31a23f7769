//! Running nvcc and ptxas, which `scripts/tools.sh` puts on `PATH`.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// What a tool writes to the file after `-o`.
fn output_of(command: &mut Command) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    let status = command.arg("-o").arg(file.path()).status();
    let status = status.unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    assert!(status.success(), "{command:?} failed");
    std::fs::read(file).expect("the tool's output")
}

/// What nvcc made of a file, and how long that took.
#[derive(Clone)]
pub struct Compiled {
    pub ptx: Arc<str>,
    pub time: Duration,
}

/// The PTX of one of the `.cu` files in this folder. nvcc has one front end for the architectures before
/// sm_100 and another for the rest, so it runs once for each of those groups.
pub fn nvcc(stem: &'static str, architecture: &str) -> Compiled {
    type Once = Arc<OnceLock<Compiled>>;
    static MADE: Mutex<BTreeMap<(&str, String), Once>> = Mutex::new(BTreeMap::new());
    let target = match architecture {
        "sm_80" | "sm_90" => "sm_75",
        other => other,
    };
    let key = (stem, target.to_owned());
    let once = Arc::clone(MADE.lock().expect("no panic").entry(key).or_default());
    let compile = || {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/compare");
        let start = Instant::now();
        let ptx = output_of(
            Command::new("nvcc")
                .args(["-std=c++17", "--extended-lambda", "-ptx"])
                .args((stem == "ours").then_some("-rdc=true"))
                .arg(format!("-arch={target}"))
                .arg(folder.join(stem).with_extension("cu")),
        );
        Compiled {
            ptx: String::from_utf8(ptx).expect("PTX is text").into(),
            time: start.elapsed(),
        }
    };
    once.get_or_init(compile).clone()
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
