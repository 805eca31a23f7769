//! `ptx-stride run --device cuda:N`, in a process that has the test driver or no driver.

use std::process::Command;

use crate::fixtures::TestDriver;

on_the_test_driver!(
    saxpy_runs_on_each_device,
    a_missing_or_old_driver_is_an_error
);

fn saxpy(device: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ptx-stride"));
    command
        .args("run tests/bodies/saxpy.ptx --function saxpy_u32 --loop grid-stride".split(' '))
        .args("--length 3 --arg f32=2 --arg in:f32=1,2,3 --arg mut:f32=0.5,0.5,0.5".split(' '))
        .args(["--device", device]);
    command
}

#[track_caller]
fn fails(command: &mut Command, words: &str) {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    assert!(
        String::from_utf8_lossy(&output.stderr).contains(words),
        "{output:?}"
    );
}

fn saxpy_runs_on_each_device(_: &TestDriver) {
    for device in ["cuda:0", "cuda:1"] {
        assert_eq!(crate::support::run(&mut saxpy(device)), "2.5 4.5 6.5\n");
    }
    fails(&mut saxpy("cuda:2"), "there is no CUDA device 2");
    let settings = ("PTX_STRIDE_TEST_DRIVER", "fail=cuLaunchKernel:999");
    fails(saxpy("cuda:0").envs([settings]), "from cuLaunchKernel");
}

/// The command calls nothing of cust's, so it starts without a driver.
fn a_missing_or_old_driver_is_an_error(_: &TestDriver) {
    let folder = tempfile::tempdir().unwrap();
    let library = folder.path().join("libcuda.so.1");
    let mut command = saxpy("cuda:0");
    command.env("LD_LIBRARY_PATH", folder.path());

    // A file that cannot be opened hides the machine's real driver, if it has one.
    std::fs::write(&library, "").unwrap();
    fails(&mut command, "no NVIDIA driver was found");

    let empty_library = ["-shared", "-xc++", "/dev/null", "-o"];
    crate::support::run(Command::new("g++").args(empty_library).arg(&library));
    fails(&mut command, "older than CUDA 11.0");
}

#[test]
fn the_scripts_find_a_driver_on_the_library_path() {
    let root = tempfile::tempdir().unwrap();
    for folder in ["scripts", "empty", "notebook"] {
        std::fs::create_dir(root.path().join(folder)).unwrap();
    }
    std::fs::copy(
        "scripts/find-driver.sh",
        root.path().join("scripts/find-driver.sh"),
    )
    .unwrap();
    std::fs::write(root.path().join("notebook/libcuda.so.1"), "this one").unwrap();
    let mut shell = Command::new("bash");
    shell
        .args([
            "-euc",
            "source scripts/find-driver.sh; cat $CUDA_LIBRARY_PATH/lib64/libcuda.so",
        ])
        .current_dir(&root)
        .env_remove("CUDA_LIBRARY_PATH")
        .env("LD_LIBRARY_PATH", "empty::notebook");
    assert_eq!(crate::support::run(&mut shell), "this one");
}
