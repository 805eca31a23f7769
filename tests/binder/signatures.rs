//! PTX parameters against Rust types.

use ptx_stride::*;

use crate::{SAXPY, Saxpy, assert_error};

fn fits<P: Param>(declaration: &str) -> bool {
    let result =
        Body::<u32, (P,)>::parse(format!(".func f(.param .b32 i, {declaration}) {{ }}"), "f");
    result
        .map_err(|error| assert_eq!(error.kind(), ErrorKind::Signature, "{error}"))
        .is_ok()
}

#[test]
fn untyped_parameters_fit_any_type_of_their_width() {
    assert!(
        fits::<f32>(".param .b32 a")
            && fits::<i32>(".param .b32 a")
            && fits::<[u8; 4]>(".param .b32 a")
    );
    assert!(
        fits::<f64>(".param .b64 a")
            && fits::<u64>(".reg .b64 a")
            && fits::<In<u8>>(".param .b64 a")
    );
    assert!(fits::<u8>(".param .b32 a") && fits::<i16>(".param .b16 a"));
    assert!(
        !fits::<f64>(".param .b32 a")
            && !fits::<f32>(".param .b64 a")
            && !fits::<Mut<u32>>(".param .b32 a")
    );
    assert!(!fits::<u8>(".param .b64 a") && !fits::<[u8; 3]>(".param .b32 a"));
}

#[test]
fn typed_parameters_fit_their_own_kind() {
    assert!(
        fits::<f32>(".param .f32 a")
            && fits::<i32>(".param .s32 a")
            && fits::<i32>(".param .u32 a")
            && fits::<In<f32>>(".param .u64 a")
    );
    assert!(
        !fits::<u32>(".param .f32 a")
            && !fits::<f32>(".param .u32 a")
            && !fits::<u32>(".param .s32 a")
    );
    assert!(
        !fits::<In<f64>>(".param .f64 a")
            && !fits::<u8>(".reg .pred a")
            && !fits::<f32>(".reg .f16x2 a")
    );
}

#[test]
fn a_struct_fits_an_array_of_its_size() {
    assert!(fits::<[f32; 3]>(".param .align 4 .b8 a[12]"));
    assert!(!fits::<[f32; 3]>(".param .align 16 .b8 a[16]"));
}

#[test]
fn a_disagreement_shows_both_signatures() {
    let both = [
        "saxpy_u64(.b64, .b32, .b64, .b64)",
        "(position: u32, f32, In<f32>, Mut<f32>)",
        "`saxpy_u64_param_0` is .b64",
    ];
    let error = assert_error(
        Saxpy::<u32>::parse(SAXPY, "saxpy_u64"),
        ErrorKind::Signature,
        &both,
    );
    assert_eq!(error.place().unwrap().line(), 43);
    assert_error(
        Body::<u32, (f32,)>::parse(SAXPY, "saxpy_u32"),
        ErrorKind::Signature,
        &["4 parameters, but 2"],
    );
    assert_error(
        Body::<u32, (f32, f32)>::parse(SAXPY, "axpy"),
        ErrorKind::Signature,
        &["returns a value"],
    );
    assert_error(
        MapBody::<u32, (f32, In<f32>, In<f32>, Out<f64>)>::parse(SAXPY, "axpy"),
        ErrorKind::Signature,
        &["-> .b32", "-> f64"],
    );
}

#[test]
fn types_that_no_function_could_fit_are_refused() {
    fn refused<A: Params>(words: &str) {
        assert_error(
            MapBody::<u32, A>::parse(SAXPY, "axpy"),
            ErrorKind::Signature,
            &[words],
        );
    }
    refused::<(f32, In<f32>, In<f32>)>("0 `out` and 0 `mut`");
    refused::<(f32, Mut<f32>, Mut<f32>)>("2 `mut`");
    refused::<(Out<f32>, Out<f32>)>("2 `out`");
    refused::<(In<u8>, In<u8>, In<u8>, In<u8>, Mut<u8>)>("up to 4 buffers");
    refused::<(Mut<[u8; 3]>,)>("1, 2, 4 or 8 bytes");
    refused::<((), Mut<u8>)>("no bytes");
    assert_error(
        Body::<u32, (f32, In<f32>, Out<f32>)>::parse(SAXPY, "saxpy_u32"),
        ErrorKind::Signature,
        &["only map"],
    );
}
