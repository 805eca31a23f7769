//! Bad input gets an error that names the cause and the place.

use ptx_stride::*;

use crate::{SAXPY, Saxpy, assert_error, bind_plain};

#[test]
fn an_error_shows_the_line_with_a_caret() {
    let source = Source::new(
        "dir/é.ptx",
        ".func f(.reg .b32 i)\r\n{\r\n\t/* é */ add.u32 i, i 1;\r\n}",
    )
    .unwrap();
    let error = Body::<u32, ()>::link(&[source], "f").unwrap_err();
    let expected = "expected `,` or `;`, found `1`\n --> dir/é.ptx:3:23\n3 |  /* é */ add.u32 i, i 1;\n  |                       ^";
    assert_eq!(error.to_string(), expected);
    assert_eq!(format!("{error:?}"), expected);
}

#[test]
fn syntax_errors_name_their_cause_and_line() {
    for (ptx, line, words) in [
        (".func f(.reg .b32 i) {\n ret;", 1, "never closed"),
        ("\n/* open", 2, "comment is never closed"),
        (".file 1 \"open\n", 1, "string is not closed"),
        (
            ".func f(.reg .b32 i) {\n mov.u32 i, 1\n ret; }",
            3,
            "expected `,` or `;`, found `ret`",
        ),
        (
            ".func f(.reg .b32 i) {\n mov.u32 i, 1 / 0; }",
            2,
            "`/` has no value",
        ),
        (
            ".func f(.reg .b32 i) {\n mov.u64 i, 18446744073709551616; }",
            2,
            "fits 64 bits",
        ),
        (".func f(.reg .b33 i) { }", 1, "a type"),
        (
            ".func f(.reg .b32 i) {\n mov.u32 i, “1”; }",
            2,
            "cannot appear in PTX",
        ),
        (
            ".func g() { ret;\n.func f(.reg .b32 i) { }",
            2,
            "`}` is missing",
        ),
        (".global .align 3 .b8 x;", 1, "not a power of two"),
        (".version seven", 1, "a version"),
        (".version 7.0\n.target volta", 2, "a target"),
        (
            ".version 7.0\n.target sm_75\n.address_size 32",
            3,
            "`.address_size 32` is not supported",
        ),
        (".version 7.0\n#define N 4", 2, "preprocessor"),
        (
            "\nextern \"C\" __device__ void f(unsigned i) {}",
            2,
            "CUDA C++ source",
        ),
        (
            "#include <cuda.h>\n__device__ void f(unsigned i) {}",
            1,
            "CUDA C++ source",
        ),
        ("target triple = \"nvptx64-nvidia-cuda\"", 1, "LLVM IR"),
        (".version 7.0\n\0.target sm_75", 2, "NUL"),
    ] {
        let error = assert_error(bind_plain(ptx), ErrorKind::Syntax, &[words]);
        assert_eq!(error.place().unwrap().line(), line, "{error}");
    }
}

#[test]
fn a_module_cut_off_anywhere_is_an_error_or_still_whole() {
    let whole = Saxpy::<u32>::parse(SAXPY, "saxpy_u32")
        .unwrap()
        .bind(GridStride::default())
        .unwrap();
    let end_of_body = SAXPY.find('}').unwrap();
    for end in 0..SAXPY.len() {
        if let Ok(body) = Saxpy::<u32>::parse(&SAXPY[..end], "saxpy_u32") {
            assert!(end > end_of_body);
            assert_eq!(body.bind(GridStride::default()).unwrap().ptx(), whole.ptx());
        }
    }
}

#[test]
fn a_missing_file_is_named() {
    assert_error(
        Body::<u32, ()>::read("no/such.ptx", "f"),
        ErrorKind::Io,
        &["no/such.ptx"],
    );
}

#[test]
fn each_limit_is_refused_by_name() {
    let body = |code: String| bind_plain(&format!(".func f(.reg .b32 i) {{ {code} }}"));
    let nested = |open: &str, close: &str, depth| open.repeat(depth) + &close.repeat(depth);
    for code in [
        nested("{", "}", 100_000),
        format!("mov.u32 i, {};", nested("(", ")", 100_000)),
        format!("mov.u32 i, {}1;", "-".repeat(100_000)),
        format!("ld.u32 i, {};", nested("[", "]", 100_000)),
        format!(".pragma {};", nested("(", ")", 100_000)),
        ".func g() {".repeat(100_000),
    ] {
        assert_error(body(code), ErrorKind::Limit, &["nesting", "128"]);
    }
    assert!(body(nested("{", "}", 120)).is_ok());
    assert_error(
        body(".reg .b32 %a<16777216>, %b;".into()),
        ErrorKind::Limit,
        &["registers", "16777216"],
    );
    assert_error(
        body(".reg .b32 %a<99999999999>;".into()),
        ErrorKind::Limit,
        &["registers"],
    );
    assert!(body(".reg .b32 %a<16777216>;".into()).is_ok());
    assert_error(
        body(".local .b64 x[1 << 40][1 << 40];".into()),
        ErrorKind::Limit,
        &["`x`", "64 GiB"],
    );
    assert_error(
        Source::new("big", vec![0; (64 << 20) + 1]),
        ErrorKind::Limit,
        &["big", "64 MiB"],
    );

    let large = Body::<u32, ([[u64; 32]; 32],)>::parse(
        ".func f(.reg .b32 i, .param .align 8 .b8 a[8192]) { }",
        "f",
    )
    .unwrap();
    assert_error(
        large.bind(GridStride::default()),
        ErrorKind::Limit,
        &["8200 bytes", "4352"],
    );
    assert!(
        large
            .with_version("8.1")
            .unwrap()
            .bind(GridStride::default())
            .is_ok()
    );
}

#[test]
fn settings_out_of_range_are_refused() {
    let body = Saxpy::<u32>::parse(SAXPY, "saxpy_u32").unwrap();
    for (result, words) in [
        (body.bind(GridStride::default().block_length(0)), "not 0"),
        (
            body.bind(GridStride::default().block_length(1025)),
            "not 1025",
        ),
        (
            body.bind(WarpPerElement::default().block_length(48)),
            "48 is not a multiple of 32",
        ),
        (
            body.bind(EachWarp::default().block_length(16)),
            "16 is not a multiple of 32",
        ),
        (body.bind(EachBlock::default().unroll(0)), "from 1 to 64"),
        (body.bind(EachBlock::default().unroll(65)), "not 65"),
        (
            body.bind(BlockStride::<Flags>::default().serialization(0)),
            "at least 1",
        ),
    ] {
        assert_error(result, ErrorKind::Bind, &[words]);
    }
}

#[test]
fn what_no_module_defines_is_named() {
    for (ptx, words) in [
        (
            ".extern .func _Z4helpv(); .func f(.reg .b32 i) { call _Z4helpv; }",
            &["`_Z4helpv` (help())"][..],
        ),
        (
            ".func f(.reg .b32 i) { call undeclared; }",
            &["`undeclared`"],
        ),
        (
            ".extern .global .u32 x; .func f(.reg .b32 i) { ld.global.u32 i, [x]; }",
            &["`x`"],
        ),
        (
            ".extern .func __nv_sinf(); .func f(.reg .b32 i) { call __nv_sinf; }",
            &["libdevice"],
        ),
        (".extern .func f(.reg .b32 i);", &["`f`"]),
        (
            ".func f(.reg .b32 i) { { INNER: } bra INNER; }",
            &["`INNER`"],
        ),
    ] {
        assert!(
            assert_error(bind_plain(ptx), ErrorKind::Bind, words)
                .place()
                .is_some()
        );
    }
    assert!(
        bind_plain(
            ".extern .func absent(); .func unused() { call absent; } .func f(.reg .b32 i) { }"
        )
        .is_ok()
    );
}

#[test]
fn a_clash_of_definitions_shows_both() {
    let link = |a: &str, b: &str| {
        let first = Source::new("a.ptx", format!("{a} .func f(.reg .b32 i) {{ }}")).unwrap();
        Body::<u32, ()>::link(&[first, Source::new("b.ptx", b).unwrap()], "f")
    };
    for (a, b, words) in [
        (
            ".visible .func g() { }",
            ".visible .func g() { }",
            "`g` is defined twice",
        ),
        (
            ".visible .global .u32 g;",
            ".visible .global .u32 g;",
            "`g` is defined twice",
        ),
        (
            ".extern .func g(.param .b32 a);",
            ".visible .func g(.param .b64 a) { }",
            "clash",
        ),
        (".extern .global .u32 g;", ".visible .func g() { }", "clash"),
    ] {
        assert_error(
            link(a, b),
            ErrorKind::Bind,
            &[words, "a.ptx:1:", "b.ptx:1:"],
        );
    }
    assert!(link(".weak .func g() { }", ".weak .func g() { }").is_ok());
    assert_error(
        bind_plain(".func f(.reg .b32 i) { } .func f(.reg .b32 i) { }"),
        ErrorKind::Bind,
        &["twice"],
    );
}
