//! `build.rs`, run on edited copies of `ptx/`.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

static SCRIPT: LazyLock<std::path::PathBuf> = LazyLock::new(|| {
    let script = Path::new(env!("CARGO_TARGET_TMPDIR")).join("build-script");
    crate::support::run(
        Command::new("rustc")
            .args(["--edition=2024", "build.rs", "-o"])
            .arg(&script),
    );
    script
});

/// Runs the script with only these variables, after replacing some text in one loop. Returns its errors.
fn build(variables: &[(&str, &str)], from: &str, to: &str) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    let (ptx, out) = (folder.path().join("ptx"), folder.path().join("out"));
    [&ptx, &out]
        .iter()
        .for_each(|path| std::fs::create_dir(path).unwrap());
    for file in std::fs::read_dir("ptx").unwrap().flatten() {
        let text = std::fs::read_to_string(file.path()).unwrap();
        let text = if file.file_name() == "block_stride_u64.ptx" {
            text.replacen(from, to, 1)
        } else {
            text
        };
        std::fs::write(ptx.join(file.file_name()), text).unwrap();
    }
    let mut command = Command::new(&*SCRIPT);
    let output = command
        .current_dir(&folder)
        .env_clear()
        .env("OUT_DIR", &out)
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    assert_eq!(
        std::fs::read_dir(&folder).unwrap().count(),
        2,
        "it writes only to OUT_DIR"
    );
    assert!(!String::from_utf8_lossy(&output.stdout).contains("warning"));
    assert_eq!(output.status.success(), output.stderr.is_empty());
    output
        .status
        .success()
        .then_some(())
        .ok_or(String::from_utf8(output.stderr).unwrap())
}

#[test]
fn without_ptxas_it_builds_quietly_unless_one_is_required() {
    assert_eq!(build(&[], "", ""), Ok(()));
    assert!(
        build(&[("PTX_STRIDE_REQUIRE_PTXAS", "1")], "", "")
            .unwrap_err()
            .contains("no ptxas")
    );
    assert!(
        build(&[("PTXAS", "no/such/ptxas")], "", "")
            .unwrap_err()
            .contains("cannot run no/such/ptxas")
    );
}

#[test]
fn a_missing_or_misnamed_entry_fails_the_build() {
    let entry = ".entry block_stride_u64_divisible(";
    assert!(
        build(&[], entry, ".entry block_stride_u64_divisable(")
            .unwrap_err()
            .contains("`block_stride_u64_divisable`, which is misnamed")
    );
    assert!(
        build(&[], entry, ".func other(")
            .unwrap_err()
            .contains("`block_stride_u64_divisible` is missing")
    );
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn a_broken_loop_fails_the_build_with_the_message_of_ptxas() {
    let [old, toolkit] =
        ["PTXAS_12", "CUDA_13_DIR"].map(|variable| std::env::var(variable).unwrap());
    let bin = format!("{toolkit}/bin");
    assert_eq!(
        build(
            &[("PTXAS", &old), ("PTX_STRIDE_REQUIRE_PTXAS", "1")],
            "",
            ""
        ),
        Ok(())
    );
    for variable in [
        ("PTXAS", old.as_str()),
        ("PATH", &bin),
        ("CUDA_HOME", &toolkit),
    ] {
        let errors = build(&[variable], "%ctaid.x", "%no_such_register").unwrap_err();
        assert!(
            errors.contains("block_stride_u64.ptx, line") && errors.contains("%no_such_register"),
            "{errors}"
        );
    }
}
