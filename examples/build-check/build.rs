//! Assembles the kernel, fails the build if it is over its budget, and saves it for `main.rs`.

#[path = "src/kernel.rs"]
mod kernel;

use std::path::Path;

use ptx_stride::toolchain::{Budget, Check};

fn main() -> ptx_stride::Result<()> {
    // Cargo also reruns this script when a file that it includes changes, as saxpy.ptx is.
    println!("cargo::rerun-if-env-changed=PTXAS");

    let report = Check::new(["sm_75", "sm_80", "sm_90", "sm_120"])
        // So that a profiler can show the source of the machine code.
        .ptxas_option("-lineinfo")
        .run(&kernel::saxpy()?)?;
    // Cargo shows this if the build fails, and under `-vv`.
    println!("{report}");

    let budget = Budget::new()
        .registers(32)
        .spill_bytes(0)
        .stack_bytes(0)
        .calls(0)
        .instructions_per_element(7.0);
    report.require(&budget)?;

    let out_dir = std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR");
    report.save(Path::new(&out_dir).join("saxpy"))
}
