//! `--fill`. What the loops do is tested in `tests/behaviour`.

use crate::shell::{Ran, Shell, assert_has};

const SOFTMAX: &str = include_str!("../../examples/softmax/softmax.ptx");
const FILLS: &str =
    "--fill largest_of=keep_largest:each-block --fill weight_of=add_weight:each-block";

fn softmax(command: &str, options: &str) -> Ran {
    let shell = Shell::new();
    shell.write("k.ptx", SOFTMAX);
    shell.run(&format!(
        "{command} k.ptx --entry softmax {FILLS} {options}"
    ))
}

const LAST: &str = "--fill store_shares=store_share:each-block";

#[test]
fn a_kernel_runs_with_its_loops_filled() {
    let arguments = "--arg i32=4 --arg in:f32=3,3,3,3,-inf,9,9,-inf --arg mut:f32=zeros:8";
    let ran = softmax("run", &format!("{LAST} --grid 2 --block 64 {arguments}"));
    ran.prints("0.25 0.25 0.25 0.25 0 0.5 0.5 0\n");
}

#[test]
fn with_no_arguments_the_buffers_are_guessed() {
    let ran = softmax("bind", &format!("{LAST} --block 64"));
    assert_has(
        &ran.stderr,
        &["assumes that argument 2 is `in`, argument 3 is `mut`"],
    );
    assert_has(&ran.stdout, &["ld.global.nc.f32", "st.global.f32"]);
    assert!(!ran.stdout.contains("call"), "{}", ran.stdout);
}

#[test]
fn a_wrong_fill_says_what_is_expected() {
    softmax("bind", "").fails(&["`store_shares` is used", "k.ptx:", "--fill"]);
    softmax("bind", "--fill store_shares").misused(&["DECLARED=BODY:LOOP"]);
    softmax("bind", "--fill store_shares=store_share:each").misused(&["each-block"]);
    softmax("bind", "--fill store_shares=store_share:for-each").fails(&["needs the host"]);
    softmax("bind", &format!("{LAST} --divisible")).misused(&["only for block-stride"]);
    Shell::new()
        .run("bind k.ptx --function f --loop map --fill a=b:each-warp")
        .misused(&["--fill"]);
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn check_measures_the_filled_kernel() {
    let options = "--block 256 --arch sm_80 --max-generic 0 --loaded-bytes 4 --min-depth 32";
    assert_has(
        &softmax("check", &format!("{LAST} {options}")).stdout,
        &["splice          6 of 6 applied"],
    );
}
