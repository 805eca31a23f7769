//! Bodies that a tile could get wrong, each aimed at one condition of a proof, and the account of moves.

use ptx_stride::*;

use crate::device_under_test::*;

on_each_device!(
    a_skipped_access_whose_index_wraps_is_no_base_for_others,
    a_load_that_privacy_has_not_seen_stays_in_order,
    a_gather_sees_both_halves_of_a_vector_register,
    an_index_that_wraps_and_is_then_halved_is_not_refused,
    a_store_by_another_route_is_seen_by_later_loads,
    a_gather_that_the_body_skips_is_not_made,
    what_the_body_does_not_store_stays_as_it_was,
    an_address_is_what_the_body_last_made_it,
    a_misaligned_load_that_the_body_skips_is_not_made,
    an_exit_loses_no_earlier_store_and_makes_no_later_load,
);

type Buffers = ([u32; 2], In<u32>, Mut<u32>);

/// `xi` and `yi` point to the position's elements, and `code` starts on line 3.
fn body(code: &str) -> Body<u32, Buffers> {
    let ptx = format!(
        ".func f(.reg .b32 i, .param .align 4 .b8 pair[8], .reg .b64 x, .reg .b64 y) {{
        .reg .pred p; .reg .b32 t, u; .reg .b64 at, xi, yi; mad.wide.u32 xi, i, 4, x; mad.wide.u32 yi, i, 4, y;
        {code} }}
        .func bump(.reg .b64 at) {{ .shared .b32 unspliced; red.add.u32 [at], 1; }}"
    );
    Body::parse(ptx, "f").unwrap()
}

/// Runs 40 positions in one thread, with `x[i] = i` and `y[i] = 1` for each `i` below `length`.
#[track_caller]
fn check<D: Device>(
    rig: &Rig<D>,
    kernel: &Kernel<u32, Buffers>,
    length: u32,
    expected: impl Fn(u32) -> u32,
) {
    let x = rig.device.upload(&Vec::from_iter(0..length)).unwrap();
    let mut y = rig.device.upload(&vec![1; length as usize]).unwrap();
    unsafe {
        rig.load(kernel)
            .launch(Launch::over(40).grid_length(1), ([5, 6], &x, &mut y))
    }
    .unwrap();
    assert_eq!(
        y.to_vec().unwrap(),
        Vec::from_iter((0..length).map(expected))
    );
}

fn in_order(code: &str) -> Kernel<u32, Buffers> {
    Choice::new(Kind::Grid, 1).bind(&body(code))
}

fn for_each(code: &str) -> Kernel<u32, Buffers> {
    body(code).bind(ForEach::default().block_length(1)).unwrap()
}

fn a_skipped_access_whose_index_wraps_is_no_base_for_others<D: Device>(rig: &Rig<D>) {
    let code = "sub.u32 t, i, 100; mad.wide.u32 at, t, 4, x; add.s64 at, at, 400;
        setp.eq.u32 p, i, 1000; @p ld.u32 t, [at+0x40000000];
        ld.u32 t, [xi]; st.u32 [yi], t;";
    check(rig, &in_order(code), 40, |i| i);
}

fn a_load_that_privacy_has_not_seen_stays_in_order<D: Device>(rig: &Rig<D>) {
    // Once an address has been stored, any loaded value may depend on it, even one that cancels.
    let code = ".local .b64 kept; st.local.u64 [kept], y;
        ld.param.u32 t, [pair]; sub.u32 t, t, t; mad.wide.u32 at, t, 4, yi;
        ld.u32 t, [yi+4]; ld.u32 u, [at]; add.u32 t, t, u; st.u32 [yi+4], t;";
    check(rig, &in_order(code), 41, |i| i + 1);
}

fn a_gather_sees_both_halves_of_a_vector_register<D: Device>(rig: &Rig<D>) {
    let code = ".reg .v2 .b32 v; sub.u32 t, 39, i; mov.b32 v.y, t; ld.u32 v.x, [xi];
        mov.b32 t, v.y; mad.wide.u32 at, t, 4, x; ld.u32 t, [at]; st.u32 [yi], t;";
    check(rig, &in_order(code), 40, |i| 39 - i);
}

fn an_index_that_wraps_and_is_then_halved_is_not_refused<D: Device>(rig: &Rig<D>) {
    let code =
        "shl.b32 t, i, 3; cvt.u64.u32 at, t; shr.u64 at, at, 1; add.s64 at, y, at; st.u32 [at], 7;";
    let (x, mut y) = (rig.device.zeros(0).unwrap(), rig.device.zeros(9).unwrap());
    unsafe {
        rig.load(&for_each(code))
            .launch(1 << 29..(1 << 29) + 9, ([0; 2], &x, &mut y))
    }
    .unwrap();
    assert_eq!(y.to_vec().unwrap(), [7; 9]);
}

fn a_store_by_another_route_is_seen_by_later_loads<D: Device>(rig: &Rig<D>) {
    for route in [
        "call bump, (yi);",
        "xor.b64 at, yi, x; xor.b64 at, at, x; st.u32 [at], 2;",
        "setp.lt.u32 p, i, 99; selp.b64 at, yi, y, p; st.u32 [at], 2;",
        "ld.param.u32 t, [pair]; sub.u32 t, t, 5; mad.wide.s32 at, t, 4, yi; st.u32 [at], 2;",
        ".local .b64 kept; st.local.u64 [kept], yi; ld.local.u64 at, [kept];
            sub.s64 at, at, x; add.s64 at, x, at; st.u32 [at], 2;",
        "st.u8 [yi], 2;",
        "red.add.u32 [yi], 1;",
    ] {
        let code = format!("{route} ld.u32 t, [yi]; add.u32 t, t, i; st.u32 [yi], t;");
        check(rig, &for_each(&code), 40, |i| i + 2);
    }
    // The load by another route must find the store made, so no vector may put that off.
    let code = "st.u32 [yi], i; xor.b64 at, yi, x; xor.b64 at, at, x; ld.u32 t, [at]; add.u32 t, t, t; st.u32 [yi], t;";
    check(rig, &for_each(code), 40, |i| 2 * i);
}

fn a_gather_that_the_body_skips_is_not_made<D: Device>(rig: &Rig<D>) {
    let code = "ld.u32 t, [xi]; mul.lo.u32 t, t, t; setp.ge.u32 p, t, 40; @p ret;
        mad.wide.u32 at, t, 4, x; ld.u32 t, [at]; st.u32 [yi], t;";
    check(rig, &for_each(code), 40, |i| if i < 7 { i * i } else { 1 });
    // This one is affine, but too far from the first to share its register.
    let code = "ld.u32 t, [xi]; setp.lt.u32 p, t, 99; @p bra L;
        add.s64 at, xi, 0x40000000; ld.u32 t, [at]; L: st.u32 [yi], t;";
    check(rig, &for_each(code), 40, |i| i);
}

fn what_the_body_does_not_store_stays_as_it_was<D: Device>(rig: &Rig<D>) {
    let ends = "mad.wide.u32 at, i, 16, y; st.u32 [at], 7; st.u32 [at+12], 7;";
    check(rig, &for_each(ends), 160, |i| [7, 1, 1, 7][i as usize % 4]);
    // The host can work out only one half of this guard.
    let half_known = ".reg .pred q; setp.lt.u32 p, i, 30; and.b32 t, i, 2; setp.eq.u32 q, t, 0;
        and.pred p, p, q; @!p ret; st.u32 [yi], 7;";
    check(rig, &for_each(half_known), 40, |i| {
        if i < 30 && i & 2 == 0 { 7 } else { 1 }
    });
}

fn an_address_is_what_the_body_last_made_it<D: Device>(rig: &Rig<D>) {
    let loads = |code: &str, expected: fn(u32) -> u32| {
        let kernel = for_each(&format!("{code} st.u32 [yi], t;"));
        check(rig, &kernel, 41, |i| if i < 40 { expected(i) } else { 1 });
    };
    loads(
        "mov.b64 at, xi; mov.u32 u, 0; L: ld.u32 t, [at]; add.s64 at, at, 4; add.u32 u, u, 1; setp.ne.u32 p, u, 2; @p bra L;",
        |i| i + 1,
    );
    loads(
        "mov.b64 at, xi; setp.lt.u32 p, i, 9; @p bra L; add.s64 at, xi, 4; L: ld.u32 t, [at];",
        |i| i + u32::from(i >= 9),
    );
    loads(
        "or.b32 t, i, 1; mad.wide.u32 at, t, 4, x; ld.u32 t, [at];",
        |i| i | 1,
    );
    loads(
        "sub.u32 t, 39, i; st.u32 [yi], t; ld.u32 t, [yi]; mad.wide.u32 at, t, 4, x; ld.u32 t, [at];",
        |i| 39 - i,
    );
    loads(
        "st.u32 [yi], 77; setp.lt.u32 p, i, 9; selp.b64 at, xi, yi, p; ld.u32 t, [at];",
        |i| if i < 9 { i } else { 77 },
    );
}

fn a_misaligned_load_that_the_body_skips_is_not_made<D: Device>(rig: &Rig<D>) {
    let code = "mul.lo.u32 t, i, i; setp.eq.u32 p, t, 2; @p ld.u32 t, [xi+2]; st.u32 [yi], t;";
    check(rig, &for_each(code), 40, |i| i * i);
}

fn an_exit_loses_no_earlier_store_and_makes_no_later_load<D: Device>(rig: &Rig<D>) {
    let code = "ld.u32 t, [xi]; st.u32 [yi], t; setp.eq.u32 p, t, 13; @p exit;";
    check(rig, &in_order(code), 14, |i| i);
    check(rig, &for_each(code), 40, |i| if i < 14 { i } else { 1 });
}

#[test]
fn each_access_that_stays_or_stays_narrow_blames_a_line() {
    use RewriteKind::{Moved, Vectorised};
    // The access on line 3 is the one that is asked about.
    for (code, kind, line, words) in [
        (
            "ld.u32 t, [yi];\nst.u32 [yi], t;\nfence.acq_rel.gpu;",
            Moved,
            5,
            "orders memory",
        ),
        (
            "ld.u32 t, [yi];\ncall bump, (y);",
            Moved,
            4,
            "may touch any memory",
        ),
        (
            "ld.u32 t, [yi];\nxor.b64 at, y, 4;\nst.u32 [at], t;",
            Moved,
            5,
            "any writable buffer",
        ),
        (
            "st.u32 [yi], i;\nld.u32 t, [yi+4];",
            Moved,
            4,
            "written by another position",
        ),
        (
            "ld.u32 t, [yi];\nmul.lo.u32 u, i, i;\nmad.wide.u32 at, u, 4, y; st.u32 [at], t;",
            Moved,
            4,
            "not an affine function",
        ),
        (
            "ld.u32 t, [yi];\nst.u16 [yi], t;",
            Moved,
            4,
            "another width",
        ),
        (
            "ld.u32 t, [xi];\nld.cs.u32 t, [xi+4];",
            Moved,
            4,
            "other cache hints",
        ),
        ("ld.relaxed.gpu.u32 t, [xi];", Moved, 3, "`.relaxed`"),
        (
            "ld.u32 t, [xi];\nsetp.eq.u32 p, t, 0;\n@p st.u32 [yi], t;",
            Vectorised,
            5,
            "not every position",
        ),
        (
            "ld.u32 t, [xi];\nld.param.u32 u, [pair]; mad.wide.u32 at, i, u, y;\nst.u32 [at], t;",
            Vectorised,
            5,
            "not a small constant apart",
        ),
        (
            "st.u32 [yi], i;\nld.u32 t, [xi]; setp.eq.u32 p, t, 0; @p exit;",
            Vectorised,
            4,
            "`exit`",
        ),
    ] {
        let moves = for_each(code).moves();
        let asked = moves
            .iter()
            .find(|of| of.kind() == kind && of.place().line() == 3)
            .unwrap();
        let (reason, place) = asked
            .obstacle()
            .unwrap_or_else(|| panic!("{code}\n{asked}"));
        assert!(
            place.line() == line && reason.contains(words),
            "{code}\n{asked}"
        );
    }
    let moves = in_order("ld.u32 t, [xi]; st.u32 [yi], t;").moves();
    let applied: Vec<_> = moves
        .iter()
        .map(|of| (of.kind(), of.is_applied()))
        .collect();
    assert_eq!(applied, [(Moved, true), (Vectorised, false)].repeat(2));
    assert!(
        moves[1].to_string().contains("for-each does not"),
        "{}",
        moves[1]
    );
}

#[test]
fn a_barrier_keeps_written_buffers_in_order_and_every_thread_in_the_same_code() {
    for (code, words) in [
        (
            "ld.u32 t, [yi]; bar.sync 0; st.u32 [yi], t;",
            "orders memory",
        ),
        (
            "bar.sync 0; sub.u32 t, i, 1; mad.wide.u32 at, t, 4, y; st.u32 [at], t;",
            "must all take the same code",
        ),
    ] {
        let first = in_order(code).moves().remove(0);
        assert!(first.to_string().contains(words), "{first}");
    }
}

#[test]
fn a_load_that_another_block_may_be_storing_to_is_not_made_early() {
    let code = "mov.u32 u, %ctaid.x; shr.u32 t, i, 2; xor.b32 u, u, t; and.b32 u, u, 1; setp.ne.u32 p, u, 0; @p ret;
        ld.u32 t, [yi]; add.u32 t, t, i; st.u32 [yi], t;";
    let device = Emulator::new();
    let loaded = device
        .load(&Choice::new(Kind::EachBlock, 2).bind(&body(code)))
        .unwrap();
    let (x, mut y) = (device.zeros(0).unwrap(), device.zeros(40).unwrap());
    unsafe { loaded.launch(Launch::over(40).grid_length(2), ([0; 2], &x, &mut y)) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), Vec::from_iter(0..40));
}

#[test]
fn a_barrier_or_a_warp_operation_under_for_each_is_told_which_loop_to_use() {
    for code in [
        "bar.sync 0;",
        "shfl.sync.idx.b32 t, i, 0, 31, -1;",
        "activemask.b32 t;",
    ] {
        let error = body(code).bind(ForEach::default()).unwrap_err();
        let message = error.to_string();
        let parts = ["<ptx>:3:", "use block-stride", "warp-per-element"];
        assert!(
            error.kind() == ErrorKind::Bind && parts.iter().all(|part| message.contains(part)),
            "{message}"
        );
        body(code).bind(BlockStride::<Flags>::default()).unwrap();
    }
}
