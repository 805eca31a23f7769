//! Bodies from Numba and rustc, which linking turns into ordinary ones.

use bytemuck::Pod;
use ptx_stride::*;

use crate::{assert_error, support};

const NUMBA: &str = include_str!("../bodies/numba.ptx");
const PANICS: &str = include_str!("../bodies/panics.ptx");
/// From an older rustc, which mangles names another way and ends no panic with a `trap`.
const DIVISION: &str = include_str!("../bodies/rust-division.ptx");

/// A safe launch, which must give the same whether the function is spliced or called.
fn map<A: Pod, B: Pod + PartialEq>(ptx: &str, name: &str, inputs: &[A]) -> Result<Vec<B>> {
    let (device, body) = (
        Emulator::new(),
        MapBody::<u32, (In<A>, Out<B>)>::parse(ptx, name)?,
    );
    let [spliced, called] = [Map::default(), Map::default().plain_call()].map(|to| {
        let kernel = body.bind(to)?;
        assert!(!kernel.ptx().contains(".local"), "{}", kernel.ptx());
        let (x, mut y) = (device.upload(inputs)?, device.zeros(inputs.len())?);
        device
            .load(&kernel)?
            .map(inputs.len() as u32, (&x, &mut y))?;
        y.to_vec()
    });
    assert!(spliced.as_ref().ok() == called.as_ref().ok());
    spliced
}

fn fill(ptx: &str, name: &str, length: u32) -> Result<Vec<f32>> {
    let (device, body) = (Emulator::new(), Body::<u32, (Mut<f32>,)>::parse(ptx, name)?);
    let mut y = device.zeros(length as usize)?;
    let loaded = device.load(&body.bind(GridStride::default())?)?;
    // SAFETY: the emulator checks every access.
    unsafe { loaded.launch(length, (&mut y,)) }?;
    y.to_vec()
}

#[test]
fn numbas_default_convention_maps_safely() -> Result<()> {
    assert_eq!(map::<f32, f32>(NUMBA, "twice", &[1.0, 2.0])?, [2.0, 4.0]);
    assert_eq!(map::<f32, f32>(NUMBA, "__main__::debugged", &[3.0])?, [9.0]);
    assert_eq!(map::<f32, u8>(NUMBA, "is_positive", &[2.0, -2.0])?, [1, 0]);
    assert_eq!(map::<i8, i8>(NUMBA, "negate", &[5, -7])?, [-5, 7]);
    assert_eq!(map::<i64, i64>(NUMBA, "collatz", &[1, 6, 27])?, [0, 8, 111]);
    let twice = MapBody::<u32, (Mut<f32>,)>::parse(NUMBA, "twice")?.bind(Map::default())?;
    assert!(!twice.ptx().contains("trap"), "it cannot fail");
    Ok(())
}

#[test]
fn a_failing_status_traps() -> Result<()> {
    for name in ["checked", "positive_part"] {
        assert!(map::<f32, f32>(NUMBA, name, &[1.0; 3000])?[2999] >= 1.0);
        let failed = map::<f32, f32>(NUMBA, name, &[1.0, -1.0]);
        assert_error(failed, ErrorKind::Fault, &["`trap`", "raised an exception"]);
    }
    assert_eq!(fill(NUMBA, "fill_three", 3)?, [0.0, 1.0, 2.0]);
    let failed = fill(NUMBA, "fill_three", 4);
    assert_error(
        failed,
        ErrorKind::Fault,
        &["thread 3", "raised an exception"],
    );
    Ok(())
}

#[test]
fn a_status_is_checked_on_every_way_out() -> Result<()> {
    let ptx = ".func (.param .b32 status) f(.param .b64 result, .param .b32 x) {
        .reg .b64 %to; .reg .b32 %x, %status; .reg .pred %is_odd, %is_large;
        ld.param.u64 %to, [result]; ld.param.u32 %x, [x];
        st.u32 [%to], %x;
        setp.gt.u32 %is_large, %x, 9; selp.b32 %status, 1, 0, %is_large;
        st.param.b32 [status], %status;
        and.b32 %x, %x, 1; setp.ne.u32 %is_odd, %x, 0;
        @%is_odd ret;
    }";
    assert_eq!(map::<u32, u32>(ptx, "f", &[2, 3])?, [2, 3]);
    for large in [10, 11] {
        assert_error(
            map::<u32, u32>(ptx, "f", &[large]),
            ErrorKind::Fault,
            &["`trap`"],
        );
    }
    // An `int` that is computed is a result, so this function only lacks an argument.
    let computed = ptx.replace("[status], %status", "[status], %x");
    let refused = map::<u32, u32>(&computed, "f", &[1]);
    assert_error(refused, ErrorKind::Signature, &["2 parameters, but 1"]);
    Ok(())
}

#[test]
fn a_numba_result_must_have_the_declared_size() {
    let narrow = map::<i64, i32>(NUMBA, "collatz", &[1]);
    assert_error(
        narrow,
        ErrorKind::Signature,
        &["`__main__::collatz`", "8 bytes", "i32"],
    );
    let wide = map::<f32, f64>(NUMBA, "twice", &[1.0]);
    assert_error(wide, ErrorKind::Signature, &["4 bytes", "f64"]);
    let unwanted = Body::<i64, ()>::parse(NUMBA, "collatz");
    assert_error(unwanted, ErrorKind::Signature, &["returns a value"]);
}

#[test]
fn a_dummy_result_is_dropped() -> Result<()> {
    assert_eq!(fill(NUMBA, "fill", 2)?, [1.0, 1.0]);
    // The inner call still gets its result.
    let recursive = ".func (.reg .b32 dummy) f(.reg .b32 i, .reg .b64 y) {
        .reg .pred %is_first; .reg .b32 %ignored;
        mov.b32 dummy, 0;
        setp.eq.u32 %is_first, i, 0;
        @%is_first call (%ignored), f, (1, y);
        mad.wide.u32 y, i, 4, y; red.add.f32 [y], 1.0;
    }";
    let device = Emulator::new();
    let kernel = Body::<u32, (Mut<f32>,)>::parse(recursive, "f")?.bind(GridStride::default())?;
    let mut y = device.zeros(2)?;
    // SAFETY: the emulator checks every access.
    unsafe { device.load(&kernel)?.launch(2, (&mut y,)) }?;
    assert_eq!(y.to_vec()?, [1.0, 2.0]);
    let meant = fill(&recursive.replace("dummy, 0", "dummy, i"), "f", 2);
    assert_error(meant, ErrorKind::Signature, &["returns a value"]);
    Ok(())
}

#[test]
fn a_panic_is_a_trap_that_the_emulator_names() -> Result<()> {
    assert_eq!(map::<u32, u8>(PANICS, "narrow", &[255])?, [255]);
    let failed = map::<u32, u8>(PANICS, "narrow", &[256]);
    assert_error(failed, ErrorKind::Fault, &["core::result::unwrap_failed"]);
    for (name, good, result, bad, words) in [
        (
            "decrement",
            5,
            4,
            0,
            "panics.rs:26:22, in `core::option::unwrap_failed`",
        ),
        ("even_half", 6, 3, 7, "core::panicking::assert_failed"),
        (
            "small",
            9,
            9,
            10,
            "panics.rs:43:9, in `core::panicking::panic_fmt`",
        ),
        ("digits", 100, 3, 0, "panic_for_nonpositive_argument"),
    ] {
        assert_eq!(map::<u32, u32>(PANICS, name, &[good])?, [result]);
        let failed = map::<u32, u32>(PANICS, name, &[good, bad]);
        assert_error(failed, ErrorKind::Fault, &["`trap`", words]);
    }
    Ok(())
}

#[test]
fn rust_divides_in_a_safe_launch() -> Result<()> {
    let device = Emulator::new();
    for ptx in [PANICS, DIVISION] {
        let body = MapBody::<u32, (Mut<i32>, In<i32>)>::parse(ptx, "quot")?;
        let loaded = device.load(&body.bind(Map::default())?)?;
        let divide = |a: i32, b: i32| {
            let (mut a, b) = (device.upload(&[a])?, device.upload(&[b])?);
            loaded.map(1, (&mut a, &b))?;
            a.to_vec()
        };
        assert_eq!(divide(7, 2)?, [3]);
        assert_error(divide(7, 0), ErrorKind::Fault, &["div_by_zero", ".rs:"]);
        assert_error(divide(i32::MIN, -1), ErrorKind::Fault, &["div_overflow"]);
    }
    Ok(())
}

type Gather = Body<u32, (In<f32>, usize, In<u32>, Mut<f32>)>;

#[test]
fn an_index_out_of_bounds_traps() -> Result<()> {
    let device = Emulator::new();
    let loaded = device.load(&Gather::parse(PANICS, "gather")?.bind(GridStride::default())?)?;
    let gather = |at: [u32; 2]| {
        let (x, at) = (device.upload(&[5.0, 6.0, 7.0])?, device.upload(&at)?);
        let mut y = device.zeros(2)?;
        // SAFETY: the emulator checks every access.
        unsafe { loaded.launch(2, (&x, 3, &at, &mut y)) }?;
        y.to_vec()
    };
    assert_eq!(gather([2, 0])?, [7.0, 5.0]);
    assert_error(
        gather([0, 3]),
        ErrorKind::Fault,
        &["thread 1", "panic_bounds_check"],
    );
    Ok(())
}

#[test]
fn only_what_served_the_panic_is_removed() -> Result<()> {
    let ptx = ".extern .func _ZN4core9panicking5panic17h0123456789abcdefE(.param .b64 text);
    .func f(.reg .b32 i, .reg .b64 y) {
        .local .align 4 .b8 stack[8]; .reg .b64 %stack; .reg .f32 %kept; .reg .pred %is_fine;
        mov.u64 %stack, stack; st.local.f32 [%stack], 2.0;
        mad.wide.u32 y, i, 4, y;
        setp.lt.u32 %is_fine, i, 2; @%is_fine bra FINE;
        st.f32 [y+4096], 1.0; st.local.f32 [%stack+4], 3.0;
        { .param .b64 text; st.param.b64 [text], %stack;
          call _ZN4core9panicking5panic17h0123456789abcdefE, (text); }
    FINE:
        ld.local.f32 %kept, [%stack]; st.f32 [y], %kept;
    }";
    assert_eq!(fill(ptx, "f", 2)?, [2.0, 2.0]);
    assert_error(fill(ptx, "f", 3), ErrorKind::Fault, &["y+4096"]);
    let defined = ptx
        .replace(".extern ", "")
        .replace("text);\n    .func", "text) { }\n    .func");
    let kernel = Body::<u32, (Mut<f32>,)>::parse(defined, "f")?.bind(GridStride::default())?;
    assert!(
        !kernel.ptx().contains("trap"),
        "a panic that is defined is called"
    );
    let other = ptx.replace("9panicking5panic", "3fmt5write");
    assert_error(
        fill(&other, "f", 2),
        ErrorKind::Bind,
        &["core::fmt::write", "did not inline"],
    );
    Ok(())
}

#[test]
#[ignore = "needs ptxas"]
fn adapted_bodies_assemble() -> Result<()> {
    let check = |ptx: &str| support::assert_assembles(ptx);
    for to in [Map::default(), Map::default().plain_call()] {
        check(
            MapBody::<u32, (Mut<f32>,)>::parse(NUMBA, "checked")?
                .bind(to)?
                .ptx(),
        );
        check(
            MapBody::<u32, (Mut<i8>,)>::parse(NUMBA, "negate")?
                .bind(to)?
                .ptx(),
        );
        check(
            MapBody::<u32, (Mut<f32>, f32)>::parse(PANICS, "clamped")?
                .bind(to)?
                .ptx(),
        );
    }
    let to = GridStride::default();
    check(
        Body::<u32, (Mut<f32>,)>::parse(NUMBA, "fill_three")?
            .bind(to)?
            .ptx(),
    );
    check(
        Body::<u32, (In<u32>, usize, Mut<u32>)>::parse(PANICS, "window")?
            .bind(to)?
            .ptx(),
    );
    Ok(())
}
