//! Files as Numba, nvcc and cuobjdump leave them.

use std::path::Path;
use std::process::Command;

use crate::npy::npy;
use crate::shell::{SAXPY_PTX, Shell, assert_has};
use crate::support;

fn numba() -> Shell {
    let shell = Shell::new();
    shell.write("numba.ptx", include_str!("../bodies/numba.ptx"));
    shell
}

#[test]
fn numba_functions_run_by_their_python_names() {
    let shell = numba();
    let run = |rest: &str| shell.run(&format!("run numba.ptx --function {rest}"));
    run("fill --loop block-stride --arg mut:f32=0,0").prints("1 1\n");
    run("twice --loop map --arg in:f32=1,2 --arg out:f32").prints("2 4\n");
    run("is_positive --loop map --arg in:f32=1,-2 --arg out:bool").prints("true false\n");
    run("product --loop map --arg complex64=2j --arg mut:complex64=1+2j,3").prints("-4+2j 0+6j\n");
    run("wide_product --loop map --arg in:complex128=1j,2 --arg mut:complex128=1+2j,0.1")
        .prints("-2+1j 0.2+0j\n");
}

#[test]
fn numbas_convention_is_left_out_of_guessed_arguments() {
    let shell = numba();
    for (options, assumed) in [
        ("twice --loop map", "--arg in:f32 --arg out:f32"),
        ("fill_three --loop grid-stride", "--size u32 --arg"),
    ] {
        let ran = shell.run(&format!("bind numba.ptx --function {options}"));
        assert_eq!(ran.status, Some(0), "{}", ran.stderr);
        assert_has(&ran.stderr, &[assumed]);
    }
}

#[test]
fn an_empty_file_is_called_empty() {
    let shell = Shell::new();
    for text in ["", "\u{feff}\r\n"] {
        shell.write("none.ptx", text);
        for command in [
            "bind none.ptx --function f --loop map",
            "run none.ptx --entry k --grid 1 --block 1",
        ] {
            shell.run(command).fails(&["none.ptx is empty"]);
        }
    }
}

#[test]
fn a_missing_libdevice_function_gets_the_command_that_links_it() {
    let shell = Shell::new();
    let body = ".extern .func __nv_sinf(); .func f(.reg .b32 i) { call __nv_sinf; }";
    shell.write("sine.ptx", body);
    let ran = shell.run("bind sine.ptx --function f --loop grid-stride");
    ran.fails(&["`__nv_sinf`", "llvm-link --only-needed", "libdevice.10.bc"]);
}

#[test]
#[ignore = "needs nvcc"]
fn the_output_of_cuobjdump_is_read_or_explained() {
    let shell = Shell::new();
    shell.write("saxpy.ptx", SAXPY_PTX);
    let dump = |codes: &[&str]| {
        let codes = codes.iter().map(|code| format!("-gencode=arch={code}"));
        let mut nvcc = Command::new("nvcc");
        nvcc.args(["-rdc=true", "-fatbin", "saxpy.ptx"]).args(codes);
        support::run(nvcc.current_dir(shell.path("")));
        let mut cuobjdump = Command::new("cuobjdump");
        shell.write(
            "dump.txt",
            support::run(cuobjdump.arg("-ptx").arg(shell.path("saxpy.fatbin"))),
        );
        shell.run(
            "run dump.txt --function axpy --loop map --arg f32=2 --arg in:f32=3 --arg mut:f32=1",
        )
    };
    let (ptx, machine_code) = ("compute_80,code=compute_80", "compute_80,code=sm_80");
    dump(&[machine_code, ptx]).prints("7\n");
    dump(&[machine_code]).fails(&["output of cuobjdump", "no PTX"]);
    dump(&[ptx, "compute_90,code=compute_90"]).fails(&["2 modules", "-xptx all"]);
}

#[test]
#[ignore = "needs nvcc"]
fn cuda_functions_with_abi_tags_and_halves_run() {
    let shell = Shell::new();
    shell.write(
        "types.ptx",
        support::nvcc(Path::new("tests/bodies/types.cu"), &[]),
    );
    let run = |rest: &str| shell.run(&format!("run types.ptx --loop map --function {rest}"));
    for name in ["tagged", "tagged[abi:v2]", "tagged(float)"] {
        run(&format!("{name} --arg mut:f32=1.5")).prints("1.5\n");
    }
    let halves = [0.5, 1.5, 3.0].map(|x| half::f16::from_f32(x).to_le_bytes());
    shell.write("x.npy", npy("<f2", "(3,)", &halves.concat()));
    run("twice --arg in:f16=@x.npy --arg out:f16").prints("1 3 6\n");
}
