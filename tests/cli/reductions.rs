//! `--loop reduce`, and boxes.

use crate::npy::npy;
use crate::shell::{Shell, assert_has};

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("r.ptx", include_str!("../bodies/reductions.ptx"));
    shell.write("s.ptx", include_str!("../bodies/stencils.ptx"));
    shell
}

#[test]
fn values_are_combined_into_the_out_argument() {
    let run = |options: &str| shell().run(&format!("run r.ptx --loop reduce {options}"));
    let elements = "--function element --arg out:f32 --arg in:f32=3,-1,4";
    run(&format!("{elements} --combine sum")).prints("6\n");
    run(&format!("{elements} --combine min")).prints("-1\n");
    run(&format!("{elements} --combine max --length 0")).prints("-inf\n");
    run(
        "--function update --size i64 --arg f64=2 --arg in:f64=1,2 --arg mut:f64=1,0 --arg out:f64",
    )
    .prints("3 4\n25\n");
    let best =
        "--function candidate --arg in:f32=3,9,4,9 --arg out:struct:f32,u32 --combine better";
    run(&format!("{best} --identity -inf,0")).prints("9 1\n");

    run(best).misused(&["needs --identity"]);
    run(&format!("{best} --identity 0")).misused(&["--identity", "2 fields"]);
    run(&format!("{elements} --identity 0")).misused(&["its own identity"]);
    run("--function element --arg in:f32=1").fails(&["reduce needs one `out`"]);
    shell()
        .run("bind r.ptx --function element --loop for-each --combine sum")
        .misused(&["only for --loop reduce"]);
}

#[test]
fn a_box_comes_from_the_options_or_from_an_array() {
    let shell = shell();
    let values: Vec<u8> = (0..12)
        .flat_map(|at| ((at * at) as f32).to_le_bytes())
        .collect();
    shell.write("u.npy", npy("<f4", "(3, 4)", &values));
    let run = |options: &str| {
        shell.run(&format!(
            "run s.ptx --size i32 --arg i32=4 --arg in:f32=@u.npy {options}"
        ))
    };
    let sum = "--function cell --loop reduce --arg out:f32";
    run(sum).prints("506\n");
    run(&format!("{sum} --start 2,2")).prints("221\n");
    let stencil = "--function five_point --arg mut:f32=zeros:12";
    run(&format!(
        "{stencil} --loop for-each --start 1,1 --length 1,2"
    ))
    .prints("0 0 0 0 0 34 34 0 0 0 0 0\n");

    run(&format!("{stencil} --loop for-each")).fails(&["[0, 0]..[3, 4] runs out of bounds"]);
    run(&format!("{sum} --start 1 --length 1,2"))
        .misused(&["--length gives 2 dimensions, but --start gives 1"]);
    run(&format!("{stencil} --loop grid-stride --length 1,2"))
        .misused(&["only for-each and reduce"]);
    let bound = shell.run("bind s.ptx --function seven_point --loop for-each --dimensions 3 --size i32 --arg i32 --arg i32 --arg in:f32 --arg mut:f32");
    assert_has(&bound.output(), &["box_u32"]);
}
