//! Build checks of a user's own `.entry`.

use ptx_stride::toolchain::{Budget, Check};
use ptx_stride::{EntryPoint, In, Mut};

use crate::{assert_has, support};

const KERNELS: &str = include_str!("../bodies/whole.ptx");

type Reverse = EntryPoint<(In<u32>, Mut<u32>)>;

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn a_whole_kernel_is_measured_held_to_a_budget_and_saved() {
    let entry = Reverse::parse(KERNELS, "reverse").unwrap();
    let kernel = entry.with_block([32, 4]).bind().unwrap();
    support::assert_both_assemble(kernel.ptx());
    let report = Check::new(["sm_80"]).run_whole(&kernel).unwrap();
    // A thread loads one word and stores one, with no branch.
    let assembly = &report.assemblies()[0];
    let launch = assembly.default_launch().unwrap().unwrap();
    assert_eq!((launch.depth, launch.waits), (4.0, 1));
    assert_eq!(
        launch.instructions_per_element,
        assembly.counts().unwrap().instructions as f64
    );
    report.require(&Budget::new().depth(4.0).calls(0)).unwrap();
    assert_has(
        report.require(&Budget::new().registers(1)).unwrap_err(),
        &["sm_80: registers"],
    );

    let folder = tempfile::tempdir().unwrap();
    report.save(&folder).unwrap();
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(read("kernel.ptx"), kernel.ptx());
    assert_has(
        read("embed.rs"),
        &["ENTRY: &str = \"reverse\"", "sm_80.cubin"],
    );
}

#[test]
#[ignore = "needs ptxas"]
fn a_rejection_points_into_the_kernels_own_file() {
    let entry = Reverse::parse(KERNELS.replace("bar.sync", "frob"), "reverse").unwrap();
    let error = Check::new(["sm_80"])
        .run_whole(&entry.bind().unwrap())
        .unwrap_err();
    let line = KERNELS
        .lines()
        .position(|line| line.contains("bar.sync"))
        .unwrap()
        + 1;
    assert_eq!(
        error.place().unwrap().to_string(),
        format!("<ptx>:{line}:2")
    );
}
