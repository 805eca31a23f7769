//! Finding a function by the name that its author knows.

use ptx_stride::*;

use crate::{SAXPY, assert_error};

const MANGLED: &str = "
    .func _Z5scalejPf(.param .b32 i, .param .b64 x) { }
    .func _Z5scaleyPf(.param .b64 i, .param .b64 x) { }
    .func _Z8rescaledjPf(.param .b32 i, .param .b64 x) { }
    .func _ZN4math5shiftIfEEvjPT_(.param .b32 i, .param .b64 x) { }
    .func _Z4filljPf(.param .b32 i, .param .b64 x) { }
    .func _Z4filljPi(.param .b32 i, .param .b64 x) { }
    .func _ZN7kernels6legacy17h0123456789abcdefE(.param .b32 i, .param .b64 x) { }
    .func _RNvCs1234_7kernels6modern(.param .b32 i, .param .b64 x) { }
    .func second_name(.param .b32 i, .param .b64 x);
    .alias second_name, _Z5scalejPf;
    .entry _Z5wholePf(.param .u64 x) { }";

fn found<S: Size>(name: &str) -> Result<String> {
    Body::<S, (Mut<f32>,)>::parse(MANGLED, name).map(|body| format!("{body:?}"))
}

#[test]
fn a_source_name_finds_its_mangled_form() {
    for (name, mangled) in [
        ("scale", "_Z5scalejPf"),
        ("_Z4filljPi", "_Z4filljPi"),
        ("fill(unsigned int, float*)", "_Z4filljPf"),
        ("shift", "_ZN4math5shift"),
        ("math::shift<float>", "_ZN4math5shift"),
        ("legacy", "_ZN7kernels6legacy"),
        ("kernels::legacy", "_ZN7kernels6legacy"),
        ("modern", "_RNvCs1234_7kernels6modern"),
        ("second_name", "_Z5scalejPf"),
    ] {
        assert!(found::<u32>(name).unwrap().contains(mangled), "{name}");
    }
    assert!(found::<u64>("scale").unwrap().contains("_Z5scaleyPf"));
    assert_error(found::<u32>("cale"), ErrorKind::Signature, &["no function"]);
}

#[test]
fn overloads_that_the_signature_does_not_settle_are_listed() {
    let both = [
        "_Z4filljPf(.b32, .b64)",
        "fill(unsigned int, float*)",
        "_Z4filljPi",
        "fill(unsigned int, int*)",
    ];
    assert!(
        assert_error(found::<u32>("fill"), ErrorKind::Signature, &both)
            .to_string()
            .contains("ambiguous")
    );
    assert!(
        assert_error(found::<u64>("fill"), ErrorKind::Signature, &both)
            .to_string()
            .contains("no overload")
    );
}

#[test]
fn a_missing_name_gets_the_functions_that_are_there() {
    let listed = [
        "\"saxpy\"",
        "saxpy_u32(.b32, .b32, .b64, .b64)",
        "saxpy_u64(",
        "axpy(.b32, .b32, .b32) -> .b32",
    ];
    assert_error(
        Body::<u32, ()>::parse(SAXPY, "saxpy"),
        ErrorKind::Signature,
        &listed,
    );
}

#[test]
fn an_entry_and_an_empty_module_get_their_hints() {
    assert_error(
        found::<u32>("whole"),
        ErrorKind::Signature,
        &["`.entry`", "`.func`", "__device__", "-rdc=true"],
    );
    for empty in [
        "",
        "// nothing\n.version 7.0\n.target sm_75\n.address_size 64\n",
    ] {
        assert_error(
            Body::<u32, ()>::parse(empty, "f"),
            ErrorKind::Signature,
            &["drops unused", "-rdc=true"],
        );
    }
}

#[test]
fn neither_a_name_nor_a_path_becomes_code() {
    let hostile = "x\n.entry injected() { trap; } //";
    assert_error(
        Body::<u32, ()>::parse(SAXPY, hostile),
        ErrorKind::Signature,
        &["no function"],
    );
    let bind = |path| {
        Body::<u32, ()>::link(
            &[Source::new(path, ".func f(.reg .b32 i) { }").unwrap()],
            "f",
        )
        .unwrap()
        .bind(GridStride::default())
        .unwrap()
    };
    assert_eq!(bind(hostile).ptx(), bind("plain.ptx").ptx());
}
