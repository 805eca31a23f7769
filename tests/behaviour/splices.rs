//! Bodies that a careless splice or rewrite gets wrong.

use ptx_stride::*;

use crate::device_under_test::*;

on_each_device!(
    awkward_bodies_give_the_values_in_their_comments,
    unusual_bodies_give_the_values_in_their_comments,
    a_variable_in_a_body_stays_one_variable,
    the_loops_own_names_are_free_for_a_body,
    neighbours_are_right_where_the_index_wraps,
    a_warp_can_shuffle_after_its_lanes_diverged,
    a_block_can_meet_at_a_barrier,
    a_body_may_be_spread_over_modules,
);

/// Long enough for two unrolled trips and a ragged row in blocks of 32.
const LENGTH: u32 = 600;

/// Holds `f(i, out)` to `expected` on each loop that can visit a position once, spliced and called.
fn check<D: Device>(rig: &Rig<D>, body: &Body<u32, (Mut<u32>,)>, expected: impl Fn(u32) -> u32) {
    let expected: Vec<u32> = (0..LENGTH).map(expected).collect();
    let called = Choice {
        plain_call: true,
        ..Choice::new(BLOCK, 32)
    };
    let spliced =
        [Kind::Grid, BLOCK, Kind::EachBlock, Kind::EachWarp].map(|kind| Choice::new(kind, 32));
    for choice in spliced.into_iter().chain([called]) {
        let mut out = rig.device.zeros(LENGTH as usize).unwrap();
        unsafe {
            rig.load(&choice.bind(body))
                .launch(Launch::over(LENGTH).grid_length(1), (&mut out,))
        }
        .unwrap();
        assert_eq!(out.to_vec().unwrap(), expected, "{body:?} {choice:?}");
    }
}

fn awkward_bodies_give_the_values_in_their_comments<D: Device>(rig: &Rig<D>) {
    let body = |name| Body::read("tests/bodies/awkward.ptx", name).unwrap();
    check(rig, &body("odd"), |i| 2 * i + 1);
    check(rig, &body("evens"), |i| if i % 2 == 0 { i } else { 0 });
    check(rig, &body("clobber"), |i| i + 7);
    check(rig, &body("wraps"), |_| 1);
}

fn unusual_bodies_give_the_values_in_their_comments<D: Device>(rig: &Rig<D>) {
    let body = |name| Body::read("tests/bodies/unusual.ptx", name).unwrap();
    check(rig, &body("addressed"), |i| i + 1);
    check(rig, &body("recursive"), |i| i % 4 + 1);
    check(rig, &body("switched"), |i| [10, 20, 30][i as usize % 3]);
    check(rig, &body("in_pieces"), |i| {
        (i & 0xff) as u8 as i8 as u32 ^ (i >> 8)
    });
    check(
        rig,
        &body("either_space"),
        |i| if i % 2 == 1 { 5 } else { 9 },
    );
    check(rig, &body("cancelled"), |i| i + 3);
    check(rig, &body("backwards"), |i| LENGTH - 1 - i);
    check(rig, &body("walking"), |i| i / 4 * 4);
    check(rig, &body("indirect"), |i| {
        if i % 2 == 0 { 2 * i } else { i + 100 }
    });
    check(rig, &body("constants"), |_| 0x3f80_0000 + 37);
}

fn a_variable_in_a_body_stays_one_variable<D: Device>(rig: &Rig<D>) {
    for space in ["global", "shared"] {
        // The inner `tally` is another variable, and the helper's register is neither.
        let ptx = format!(
            ".func helper() {{ .reg .b32 tally; mov.b32 tally, 0; }}
            .func count(.reg .b32 i, .reg .b64 out) {{
                .{space} .u32 tally;
                .const .u32 step[2] = {{0, 3}};
                .reg .b32 %sum, %step;
                .reg .pred %is_first;
                setp.eq.u32 %is_first, i, 0;
                @%is_first st.{space}.u32 [tally], 0;
                {{ .{space} .u32 tally; st.{space}.u32 [tally], 1000; }}
                call helper;
                ld.const.u32 %step, [step+4];
                atom.{space}.add.u32 %sum, [tally], %step;
                mad.wide.u32 out, i, 4, out;
                st.u32 [out], %sum;
            }}"
        );
        let body = Body::<u32, (Mut<u32>,)>::parse(ptx, "count").unwrap();
        let loaded = rig.load(&Choice::new(BLOCK, 1).bind(&body));
        let mut out = rig.device.zeros(21).unwrap();
        unsafe { loaded.launch(Launch::over(21).grid_length(1), (&mut out,)) }.unwrap();
        assert_eq!(
            out.to_vec().unwrap(),
            (0..21).map(|i| 3 * i).collect::<Vec<_>>(),
            "{space}"
        );
    }
}

fn the_loops_own_names_are_free_for_a_body<D: Device>(rig: &Rig<D>) {
    let ptx = ".global .u32 start = 5, end = 6, argument_1 = 7, COPIES = 8, BLOCK_LENGTH = 9;
        .func body_group(.reg .b64 first, .reg .b32 passed) { red.add.u32 [first], passed; }
        .func body(.param .b32 last_block, .param .b64 tile_length) {
            .reg .b32 %position, %position_, %later_position, %left, %argument_<3>;
            .reg .b64 %base_<2>, %scratch64b;
            .reg .pred %again;
            ld.param.u32 %left, [last_block];
            ld.param.u64 %base_1, [tile_length];
            mad.wide.u32 %base_0, %left, 4, %base_1;
            ld.global.u32 %position, [start];
            ld.global.u32 %position_, [end];
            ld.global.u32 %argument_1, [argument_1];
            ld.global.u32 %argument_2, [COPIES];
            ld.global.u32 %later_position, [BLOCK_LENGTH];
            mad.lo.u32 %position, %position, %position_, %argument_1;
            mad.lo.u32 %position, %argument_2, %later_position, %position;
            setp.lt.u32 %again, %left, 300;
            mov.b64 %scratch64b, 0;
            bra GROUP;
        RETURN:
            call body_group, (%base_0, %left);
        ROW:
            ret;
        GROUP:
            st.u32 [%base_0], %position;
            @%again bra RETURN;
            bra ROW;
        }";
    check(rig, &Body::parse(ptx, "body").unwrap(), |i| {
        5 * 6 + 7 + 8 * 9 + if i < 300 { i } else { 0 }
    });
}

/// `out[i] = x[i + shift]` where that index, wrapped to 32 bits, is inside `x`.
fn neighbours_are_right_where_the_index_wraps<D: Device>(rig: &Rig<D>) {
    let x: Vec<u32> = (1000..2000).collect();
    let x_buffer = rig.device.upload(&x).unwrap();
    for (start, shift) in [
        (0, -1),
        (0, -40),
        (u32::MAX - LENGTH, 2),
        (u32::MAX - LENGTH, 300),
    ] {
        let ptx = format!(
            ".func shifted(.reg .b32 i, .reg .b32 start, .reg .b64 x, .reg .b64 out) {{
                .reg .b32 %j, %value;
                .reg .pred %outside;
                add.s32 %j, i, {shift};
                setp.ge.u32 %outside, %j, 1000;
                @%outside ret;
                mad.wide.u32 x, %j, 4, x;
                ld.u32 %value, [x];
                sub.u32 i, i, start;
                mad.wide.u32 out, i, 4, out;
                st.u32 [out], %value;
            }}"
        );
        let body = Body::<u32, (u32, In<u32>, Mut<u32>)>::parse(ptx, "shifted").unwrap();
        let at = |i: u32| {
            x.get(i.wrapping_add_signed(shift) as usize)
                .copied()
                .unwrap_or(0)
        };
        for kind in [Kind::Grid, BLOCK] {
            let mut out = rig.device.zeros(LENGTH as usize).unwrap();
            // In blocks of 25 the unrolled groups reach the very end of the range.
            let launch = Launch::over(start..start + LENGTH).grid_length(1);
            unsafe {
                rig.load(&Choice::new(kind, 25).bind(&body))
                    .launch(launch, (start, &x_buffer, &mut out))
            }
            .unwrap();
            assert_eq!(
                out.to_vec().unwrap(),
                (start..start + LENGTH).map(at).collect::<Vec<_>>(),
                "{kind:?} {shift}"
            );
        }
    }
}

fn a_warp_can_shuffle_after_its_lanes_diverged<D: Device>(rig: &Rig<D>) {
    let ptx = ".func sum(.reg .b32 i, .reg .b64 out) {
        .reg .b32 %lane, %mask, %sum, %other, %distance;
        .reg .pred %more, %is_follower;
        activemask.b32 %mask;
        mov.u32 %lane, %laneid;
        add.u32 %sum, %lane, i;
        mov.u32 %distance, 16;
    HALVE:
        shfl.sync.down.b32 %other, %sum, %distance, 31, %mask;
        add.u32 %sum, %sum, %other;
        shr.u32 %distance, %distance, 1;
        setp.ne.u32 %more, %distance, 0;
        @%more bra HALVE;
        setp.ne.u32 %is_follower, %lane, 0;
        @%is_follower ret;
        mad.wide.u32 out, i, 4, out;
        st.u32 [out], %sum;
    }";
    let loaded = rig.load(
        &Choice::new(Kind::Warp, 64).bind(&Body::<u32, (Mut<u32>,)>::parse(ptx, "sum").unwrap()),
    );
    let mut out = rig.device.zeros(50).unwrap();
    unsafe { loaded.launch(Launch::over(50).grid_length(2), (&mut out,)) }.unwrap();
    assert_eq!(
        out.to_vec().unwrap(),
        (0..50).map(|i| 32 * i + 31 * 16).collect::<Vec<_>>()
    );
}

/// Reverses each row through dynamic shared memory.
fn a_block_can_meet_at_a_barrier<D: Device>(rig: &Rig<D>) {
    let ptx = ".extern .shared .align 4 .b8 row[];
        .func reverse(.reg .b32 i, .reg .b64 out) {
            .reg .b32 %thread, %row, %at, %value;
            mov.u32 %thread, %tid.x;
            mov.u32 %row, row;
            mad.lo.u32 %at, %thread, 4, %row;
            st.shared.u32 [%at], i;
            bar.sync 0;
            mad.lo.s32 %at, %thread, -4, %row;
            ld.shared.u32 %value, [%at+252];
            bar.sync 0;
            mad.wide.u32 out, i, 4, out;
            st.u32 [out], %value;
        }";
    let body = Body::<u32, (Mut<u32>,)>::parse(ptx, "reverse").unwrap();
    for kind in [
        Kind::Grid,
        Kind::Block {
            divisible: true,
            may_cover: true,
        },
    ] {
        let mut out = rig.device.zeros(64 * 21).unwrap();
        let launch = Launch::over(64 * 21).grid_length(2).shared_bytes(256);
        unsafe {
            rig.load(&Choice::new(kind, 64).bind(&body))
                .launch(launch, (&mut out,))
        }
        .unwrap();
        assert_eq!(
            out.to_vec().unwrap(),
            (0..64 * 21).map(|i| i ^ 63).collect::<Vec<_>>(),
            "{kind:?}"
        );
    }
}

fn a_body_may_be_spread_over_modules<D: Device>(rig: &Rig<D>) {
    let main = ".extern .func (.reg .b32 r) scale(.reg .b32 v);
        .extern .global .u32 shared_term;
        .global .u32 private_term = 1;
        .weak .func (.reg .b32 r) offset() { mov.b32 r, 5000; }
        .visible .func body(.reg .b32 i, .reg .b64 out) {
            .reg .b32 %sum, %term;
            call (%sum), scale, (i);
            call (%term), offset;
            add.u32 %sum, %sum, %term;
            ld.global.u32 %term, [private_term];
            add.u32 %sum, %sum, %term;
            ld.global.u32 %term, [shared_term];
            add.u32 %sum, %sum, %term;
            mad.wide.u32 out, i, 4, out;
            st.u32 [out], %sum;
        }";
    let library = ".visible .global .u32 shared_term = 20;
        .global .u32 private_term = 3;
        .global .u64 pointer = generic(private_term);
        .visible .func (.reg .b32 r) offset() { mov.b32 r, 400; }
        .visible .func (.reg .b32 r) scale(.reg .b32 v) {
            .reg .b64 %at;
            ld.global.u64 %at, [pointer];
            ld.u32 r, [%at];
            mul.lo.u32 r, r, v;
        }";
    let mut sources = [
        Source::new("main.ptx", main).unwrap(),
        Source::new("library.ptx", library).unwrap(),
    ];
    for _ in 0..2 {
        check(rig, &Body::link(&sources, "body").unwrap(), |i| 3 * i + 421);
        sources.reverse();
    }
}
