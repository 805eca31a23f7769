//! `bind`.

use ptx_stride::{BlockStride, Body, Flags, In, Mut};

use crate::shell::{SAXPY, SAXPY_PTX, SAXPY_TYPES, Shell, assert_has};
use crate::support;

#[test]
fn it_prints_what_the_library_binds() {
    let body = Body::<u32, (f32, In<f32>, Mut<f32>)>::parse(SAXPY_PTX, "saxpy_u32").unwrap();
    let run = |options: &str| Shell::new().run(&format!("bind {SAXPY} {SAXPY_TYPES} {options}"));
    let plain = BlockStride::<Flags>::default();
    run("").prints(body.bind(plain).unwrap().ptx());
    run("--plain-call").prints(body.bind(plain.plain_call()).unwrap().ptx());
    let tuned = BlockStride::<Flags<true, true>>::default()
        .block_length(64)
        .serialization(6)
        .unroll(3);
    run("--divisible --block 64 --serialization 6 --unroll 3")
        .prints(body.bind(tuned).unwrap().ptx());
    run("--no-full-cover").prints(
        body.bind(BlockStride::<Flags<false, false>>::default())
            .unwrap()
            .ptx(),
    );
}

#[test]
fn values_are_ignored() {
    let shell = Shell::new();
    let with_values = shell.run(&format!(
        "bind {SAXPY} --arg f32=1e99 --arg in:f32=@gone.npy --arg mut:f32=x"
    ));
    with_values.prints(&shell.run(&format!("bind {SAXPY} {SAXPY_TYPES}")).output());
}

/// The options that `bind` says it assumes, which must give the same PTX when they are spelled out.
fn assumed(ptx: &str, options: &str) -> String {
    let shell = Shell::new();
    shell.write("f.ptx", ptx);
    let ran = shell.run(&format!("bind f.ptx {options}"));
    assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    let (_, assumed) = ran.stderr.trim().split_once("this assumes ").unwrap();
    shell
        .run(&format!("bind f.ptx {options} {assumed}"))
        .prints(&ran.stdout);
    assumed.replace("--arg ", "")
}

#[test]
fn with_no_argument_it_says_what_it_assumes() {
    let saxpy = |options| assumed(SAXPY_PTX, options);
    assert_eq!(
        saxpy("--function saxpy_u32 --loop block-stride"),
        "--size u32 f32 in:f32 mut:f32"
    );
    assert_eq!(
        saxpy("--function saxpy_u64 --loop grid-stride"),
        "--size u64 f32 in:f32 mut:f32"
    );
    assert_eq!(
        saxpy("--function axpy --loop map"),
        "--size u32 in:f32 in:f32 in:f32 out:f32"
    );
    let by_value = ".func _Z1fi1S(.param .s32 i, .param .align 4 .b8 s[8], .param .f64 x) { ret; }";
    assert_eq!(
        assumed(by_value, "--function f --loop each-block"),
        "--size i32 struct:u32,u32 f64"
    );
    Shell::new()
        .run("bind saxpy.ptx --function saxpi --loop map")
        .fails(&["saxpi", "saxpy_u32"]);
}

#[test]
fn it_assumes_nothing_that_the_body_does_not_prove() {
    let assumed = |code: &str| {
        let head = ".func g() { ret; } .func f(.reg .b32 i, .reg .b64 p) { .shared .u32 s[9]; .reg .b64 %q;";
        assumed(
            &format!("{head} {code} }}"),
            "--function f --loop grid-stride",
        )
    };
    assert_eq!(assumed("ld.u32 i, [p];"), "--size u32 in:u32");
    // An offset into shared memory, which must not become a global address.
    assert_eq!(
        assumed("cvta.shared.u64 %q, s; add.u64 %q, %q, p; ld.u32 i, [%q];"),
        "--size u32 u64"
    );
    // A pointer from memory, or a callee, may write to the buffer.
    assert_eq!(
        assumed("ld.u64 %q, [p]; st.u32 [%q], i;"),
        "--size u32 mut:u64"
    );
    assert_eq!(assumed("ld.u32 i, [p]; call g;"), "--size u32 mut:u32");
}

fn with_header(version: &str, options: &str) -> String {
    let shell = Shell::new();
    shell.write(
        "saxpy.ptx",
        SAXPY_PTX.replace(".version 7.0", &format!(".version {version}")),
    );
    shell
        .run(&format!("bind {SAXPY} {SAXPY_TYPES} {options}"))
        .output()
}

#[test]
fn the_version_is_kept_lowered_or_raised_to_what_the_architecture_needs() {
    for (version, options, header) in [
        ("9.5", "", ".version 9.5\n.target sm_75\n"),
        ("9.5", "--ptx-version 7.1", ".version 7.1\n.target sm_75\n"),
        ("7.5", "--arch sm_80", ".version 7.5\n.target sm_80\n"),
        ("7.5", "--arch sm_89", ".version 7.8\n.target sm_89\n"),
        ("7.5", "--arch sm_90a", ".version 8.0\n.target sm_90a\n"),
        (
            "9.5",
            "--arch sm_100 --ptx-version 7.0",
            ".version 8.6\n.target sm_100\n",
        ),
    ] {
        assert_has(&with_header(version, options), &[header]);
    }
    let shell = Shell::new();
    shell
        .run(&format!("bind {SAXPY} --arch 80"))
        .misused(&["sm_80"]);
    shell
        .run(&format!("bind {SAXPY} --ptx-version seven"))
        .misused(&["7.0"]);
}

#[test]
#[ignore = "needs ptxas"]
fn both_ptxas_accept_a_raised_version() {
    for (variable, architecture) in [("PTXAS", "sm_89"), ("PTXAS_12", "sm_90a")] {
        let ptx = with_header("7.5", &format!("--arch {architecture}"));
        support::assemble_with(variable, &ptx, &["-arch", architecture]);
    }
}
