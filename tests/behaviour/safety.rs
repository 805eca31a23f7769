//! What bodies compute once their authors' promises are gone, and where names are easy to misread. The
//! values for names and constants are those in ptxas's machine code.

use ptx_stride::*;

use crate::device_under_test::*;

on_each_device!(
    broken_promises_have_defined_results,
    what_was_never_written_is_zero,
    names_and_constants_mean_what_they_do_to_ptxas,
    a_return_after_a_directive_is_seen
);

/// Holds a safe launch of `f`, spliced and called, against `expected`.
#[track_caller]
fn check<D: Device>(rig: &Rig<D>, ptx: &str, expected: impl Fn(u32) -> u32) {
    let body = MapBody::<u32, (In<u32>, Out<u32>)>::parse(ptx, "f").unwrap();
    let x: Vec<u32> = (0..70).collect();
    let input = rig.device.upload(&x).unwrap();
    let shape = Map::default().block_length(32).unroll(2);
    for shape in [shape, shape.plain_call()] {
        let mut out = rig.device.upload(&[u32::MAX; 70]).unwrap();
        let loaded = rig.load(&body.bind(shape).unwrap());
        loaded.map(70, (&input, &mut out)).unwrap();
        let expected: Vec<u32> = x.iter().copied().map(&expected).collect();
        assert_eq!(out.to_vec().unwrap(), expected, "{shape:?}\n{ptx}");
    }
}

fn function(code: &str) -> String {
    format!(".func (.reg .b32 r) f(.reg .b32 x) {{ .reg .pred p; setp.eq.u32 p, x, 3; {code} }}")
}

fn broken_promises_have_defined_results<D: Device>(rig: &Rig<D>) {
    let returns = ".func h(.reg .b32 x) .noreturn { .reg .pred p; setp.eq.u32 p, x, 77; @p trap; }";
    check(
        rig,
        &(returns.to_owned() + &function("mov.u32 r, x; @p call h, (x);")),
        |x| x,
    );

    let diverges =
        "mov.u32 r, 0; L: add.u32 r, r, 1; shr.u32 x, x, 1; setp.ne.u32 p, x, 0; @p bra.uni L;";
    check(rig, &function(diverges), |x| {
        (32 - x.leading_zeros()).max(1)
    });

    // The words of the array are aligned, but the array does not say so.
    let unaligned = ".func (.param .b8 r[4]) f(.param .b8 x[4]) {
        .reg .b32 t; ld.param.u32 t, [x]; st.param.u32 [r], t; }";
    check(rig, unaligned, |x| x);

    let table = |cases: u32| {
        function(&format!(
            "rem.u32 x, x, {cases}; T: .branchtargets C<2>; brx.idx x, T;
            C0: mov.u32 r, 10; ret; C1: mov.u32 r, 20;"
        ))
    };
    check(rig, &table(2), |x| 10 + 10 * (x % 2));
    // A trap would end a GPU's context, and the other tests with it.
    let device = Emulator::new();
    let body = MapBody::<u32, (Mut<u32>,)>::parse(table(3), "f").unwrap();
    let loaded = device.load(&body.bind(Map::default()).unwrap()).unwrap();
    let error = loaded
        .map(1, (&mut device.upload(&[2]).unwrap(),))
        .unwrap_err();
    assert!(error.to_string().contains("trap"), "{error}");
}

fn what_was_never_written_is_zero<D: Device>(rig: &Rig<D>) {
    let at_three = |value: u32| move |x: u32| if x == 3 { value } else { 0 };
    check(rig, &function("@p mov.u32 r, 7;"), at_three(7));
    // The next position must not find this one's value.
    let skipped = "bra L; { .reg .b32 t; } .reg .v2 .b16 v; .reg .b32 %t<3>;
        L: @p mov.u32 %t2, 5; @p mov.b16 v.y, 1; mov.b32 r, {v.x, v.y}; addc.u32 r, r, %t2;";
    check(rig, &function(skipped), at_three(0x1_0005));
    let partly = ".func (.param .b32 r) h(.param .align 2 .b8 v[4]) {
        .reg .b16 t; ld.param.u16 t, [v+2]; st.param.u16 [r+2], t; }";
    let call = ".param .align 2 .b8 v[4]; .param .b32 got;
        st.param.u8 [v+2], x; call (got), h, (v); ld.param.u32 r, [got];";
    check(rig, &(partly.to_owned() + &function(call)), |x| x << 16);
}

fn names_and_constants_mean_what_they_do_to_ptxas<D: Device>(rig: &Rig<D>) {
    let outer = "bra A; L: mov.u32 r, 1; ret; A:";
    for (code, value) in [
        (format!("{outer} {{ bra L; trap; L: mov.u32 r, 2; }}"), 2),
        (
            format!("{outer} {{ {{ bra L; }} trap; L: mov.u32 r, 2; }}"),
            1,
        ),
        ("{ mov.u32 r, 2; bra r; trap; r: }".into(), 2),
        (
            ".reg .b32 %r01; .reg .b32 %r<4>; mov.u32 %r1, 1; mov.u32 %r01, 2; mov.u32 r, %r1;"
                .into(),
            2,
        ),
        (
            ".reg .b32 %laneid; mov.u32 %laneid, 4; mov.u32 r, %laneid;".into(),
            4,
        ),
        ("mov.u32 r, (1 ? -1 : 0U) >> 48;".into(), u32::MAX),
    ] {
        check(rig, &function(&code), |_| value);
    }
}

fn a_return_after_a_directive_is_seen<D: Device>(rig: &Rig<D>) {
    let ptx = ".func f(.reg .b32 i, .reg .b64 y) {
        .reg .pred p;
        setp.gt.u32 p, i, 3;
        .target sm_75
        @p ret;
        mad.wide.u32 y, i, 4, y;
        st.u32 [y], i;
    }";
    let body = Body::<u32, (Mut<u32>,)>::parse(ptx, "f").unwrap();
    let mut y = rig.device.zeros(4).unwrap();
    let loaded = rig.load(&Choice::new(BLOCK, 32).bind(&body));
    unsafe { loaded.launch(6, (&mut y,)) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), [0, 1, 2, 3]);
}
