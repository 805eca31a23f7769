//! Divergence, warp-level instructions, barriers and waiting.

use ptx_stride::{Emulator, ErrorKind};

use crate::test_kernel::{Test, assert_mentions};

/// `code` leaves its result in `%r0`. `%p0` holds in every third thread.
#[track_caller]
fn lanes_get(code: &str, expected: impl Fn(u32) -> u32) {
    let body =
        format!("rem.u32 %r9, %thread, 3; setp.eq.u32 %p0, %r9, 0;\n{code}\nst.u32 [%to], %r0;");
    Test::new(&body).gives(1, 32, expected);
}

const THIRDS: u32 = 0x4924_9249;

#[test]
fn shuffles_follow_their_segments_and_clamps() {
    let shuffle =
        |operands: &str| format!("shfl.sync.{operands}, -1; @!%p1 add.u32 %r0, %r0, 100;");
    lanes_get(&shuffle("up.b32 %r0|%p1, %thread, 3, 0"), |l| {
        if l < 3 { l + 100 } else { l - 3 }
    });
    lanes_get(&shuffle("up.b32 %r0|%p1, %thread, 3, 0x1800"), |l| {
        if l % 8 < 3 { l + 100 } else { l - 3 }
    });
    lanes_get(&shuffle("down.b32 %r0|%p1, %thread, 5, 0x101f"), |l| {
        if l % 16 > 10 { l + 100 } else { l + 5 }
    });
    lanes_get(&shuffle("bfly.b32 %r0|%p1, %thread, 9, 31"), |l| l ^ 9);
    lanes_get(&shuffle("bfly.b32 %r0|%p1, %thread, 8, 0x181f"), |l| {
        if l & 8 == 0 { l + 100 } else { l - 8 }
    });
    lanes_get(&shuffle("idx.b32 %r0|%p1, %thread, 38, 0x1c1f"), |l| {
        l / 4 * 4 + 2
    });
    lanes_get(&shuffle("idx.b32 %r0|%p1, %thread, %r9, 1"), |l| {
        if l % 3 > 1 { l + 100 } else { l % 3 }
    });
}

#[test]
fn votes_matches_and_reductions() {
    let vote = |mode: &str, on: &str| {
        format!(
            "setp.eq.u32 %p2, 0, 1; vote.sync.{mode}.pred %p1, {on}, -1; selp.u32 %r0, 1, 0, %p1;"
        )
    };
    for (mode, on, result) in [
        ("any", "%p0", 1),
        ("all", "%p0", 0),
        ("uni", "%p0", 0),
        ("any", "%p2", 0),
        ("all", "!%p2", 1),
        ("uni", "%p2", 1),
    ] {
        lanes_get(&vote(mode, on), |_| result);
    }
    lanes_get("vote.sync.ballot.b32 %r0, !%p0, -1;", |_| !THIRDS);
    lanes_get("match.any.sync.b32 %r0, %r9, -1;", |l| THIRDS << (l % 3));
    lanes_get(
        "cvt.u64.u32 %rd0, %r9; shl.b64 %rd0, %rd0, 32; match.all.sync.b64 %r0, %rd0, -1;",
        |_| 0,
    );
    lanes_get(
        "match.all.sync.b32 %r0|%p1, %block, -1; @!%p1 trap;",
        |_| u32::MAX,
    );
    for (operation, result) in [
        ("add.s32", 336),
        ("min.s32", -5),
        ("min.u32", 0),
        ("max.s32", 26),
        ("max.u32", -1),
        ("and.b32", 0),
        ("or.b32", -1),
    ] {
        lanes_get(
            &format!("sub.s32 %r1, %thread, 5; redux.sync.{operation} %r0, %r1, -1;"),
            |_| result as u32,
        );
    }
    lanes_get(
        "elect.sync %r1|%p1, -1; selp.u32 %r2, 1, 0, %p1; redux.sync.add.u32 %r0, %r2, -1;",
        |_| 1,
    );
}

#[test]
fn parts_of_a_warp_meet_under_their_own_masks() {
    let code = "selp.b32 %r1, 0x49249249, 0xb6db6db6, %p0; redux.sync.add.u32 %r0, %thread, %r1;";
    lanes_get(code, |l| if l % 3 == 0 { 165 } else { 331 });
}

#[test]
fn lanes_meet_from_both_sides_of_a_branch() {
    let code = "@%p0 bra other; shfl.sync.bfly.b32 %r0, %thread, 1, 31, -1; bra end;
        other: shfl.sync.bfly.b32 %r0, 99, 1, 31, -1; end:";
    lanes_get(code, |l| if (l ^ 1) % 3 == 0 { 99 } else { l ^ 1 });
}

#[test]
fn lanes_diverge_and_reconverge() {
    lanes_get(
        "mov.u32 %r0, 0; @!%p0 bra end; activemask.b32 %r0; end:",
        |l| if l % 3 == 0 { THIRDS } else { 0 },
    );
    let all = |_| u32::MAX;
    lanes_get(
        "@%p0 bra far; join: activemask.b32 %r0; bra end; far: add.u32 %r1, %r9, 1; bra join; end:",
        all,
    );
    lanes_get(
        "mov.u32 %r1, %thread; again: sub.s32 %r1, %r1, 1; setp.gt.s32 %p1, %r1, 0; @%p1 bra again; activemask.b32 %r0;",
        all,
    );
}

#[test]
fn barriers_count_and_combine_predicates() {
    let body = "setp.lt.u32 %p0, %thread, 41;
        bar.red.popc.u32 %r0, 0, %p0;
        bar.red.and.pred %p1, 1, %p0; @%p1 add.u32 %r0, %r0, 1000;
        barrier.red.or.pred %p1, 2, !%p0; @%p1 add.u32 %r0, %r0, 100;
        st.u32 [%to], %r0;";
    Test::new(body).gives(2, 70, |_| 141);
}

#[test]
fn a_producer_arrives_and_a_consumer_waits() {
    let body = ".shared .u32 tile[32];
        shr.u32 %r0, %thread, 5; and.b32 %r1, %thread, 31;
        setp.eq.u32 %p0, %r0, 1; @%p0 ret;
        setp.eq.u32 %p0, %r0, 2; @%p0 bra produce;
        bar.sync 3, 64; ld.shared.u32 %r2, tile[%r1]; st.u32 [%to], %r2; ret;
        produce: st.shared.u32 tile[%r1], %thread; bar.arrive 3, 64;";
    Test::new(body).gives(1, 96, |thread| if thread < 32 { thread + 64 } else { 0 });
}

#[test]
fn lanes_take_turns_at_a_lock() {
    let body = "spin: atom.acquire.gpu.cas.b32 %r0, [%out+4], 0, 1;
        setp.ne.u32 %p0, %r0, 0; @%p0 bra spin;
        ld.u32 %r1, [%out]; add.u32 %r1, %r1, %position; st.u32 [%out], %r1;
        st.release.gpu.u32 [%out+4], 0;";
    assert_eq!(Test::new(body).run(4, 64)[..2], [255 * 256 / 2, 0]);
}

#[test]
fn threads_and_blocks_wait_for_later_ones() {
    let chain = |last: u32, count: &str| {
        Test::new(&format!(
            "mov.u32 %r0, 0; setp.eq.u32 %p0, %position, {last}; @%p0 bra go;
            spin: {count} ld.volatile.u32 %r0, [%to+4]; setp.eq.u32 %p0, %r0, 0; @%p0 bra spin;
            go: add.u32 %r0, %r0, 1; st.volatile.u32 [%to], %r0;"
        ))
    };
    chain(69, "").gives(1, 70, |position| 70 - position);
    chain(199, "").gives(40, 5, |position| 200 - position);
    chain(2, "add.u32 %r1, %r1, 1;").gives(3, 1, |position| 3 - position);
}

#[test]
fn a_wait_that_nothing_ends_is_a_deadlock() {
    let test = Test::new(
        "spin: ld.volatile.u32 %r0, [%out]; // here\nsetp.eq.u32 %p0, %r0, 0; @%p0 bra spin;",
    );
    let message =
        "block 0, thread 0: deadlock: this loop waits for something that no thread will do";
    test.faults(3, 64, message);
    test.fails_on(
        &Emulator::new().without_checks(),
        [3, 64],
        ErrorKind::Fault,
        message,
    );
    assert_mentions(
        test.faults(1 << 30, 1, message),
        "4096 blocks wait, and no more can start",
    );
}

#[test]
fn a_barrier_that_exited_threads_miss() {
    let test = Test::new(
        "setp.ge.u32 %p0, %position, 104;
        @%p0 ret; // there
        bar.sync 0; // here
        st.u32 [%to], 1;",
    );
    let error = test.faults(
        2,
        64,
        "block 1, thread 0: a barrier that some threads never reach: 40 of the block's 64 do",
    );
    assert_mentions(error, "block 1, thread 40 exits here");
    let output = test.try_run(&Emulator::new().check_participation(false), 2, 64);
    assert_eq!(output.unwrap().iter().sum::<u32>(), 104);
}

#[test]
fn threads_at_different_barriers() {
    let apart = |first: &str, second: &str| {
        Test::new(&format!(
            "setp.ge.u32 %p0, %thread, 32; @%p0 bra other;\n{first}\nret; other:\n{second}"
        ))
    };
    let message = |thread: u32| {
        format!(
            "block 0, thread {thread}: a barrier that some threads never reach: they wait at another"
        )
    };
    apart("bar.sync 0; // there", "bar.sync 0; // here").faults(1, 64, &message(32));
    apart("bar.sync 0; // here", "bar.sync 1; // there").faults(1, 64, &message(0));
    apart("barrier.sync 0;", "barrier.sync 0; st.u32 [%to], 1;").gives(1, 64, |thread| thread / 32);
    let short =
        "block 0, thread 0: a barrier that some threads never reach: it expects 96, and 64 come";
    Test::new("bar.sync 1, 96; // here").faults(1, 64, short);
}

#[test]
fn a_mask_that_lanes_miss() {
    let test = Test::new(
        "setp.ge.u32 %p0, %position, 56;
        @%p0 ret; // there
        vote.sync.ballot.b32 %r0, !%p0, -1; // here
        st.u32 [%to], %r0;",
    );
    let message = "block 0, thread 32: a `.sync` mask that some lanes never reach: of 0xffffffff, 0xff000000 do not come";
    assert_mentions(test.faults(1, 64, message), "block 0, thread 56 exits here");
    assert_eq!(
        test.try_run(&Emulator::new().check_participation(false), 1, 64)
            .unwrap()[32],
        0x00ff_ffff
    );
    // Lanes that the block does not have are not waited for.
    test.gives(1, 40, |thread| if thread < 32 { u32::MAX } else { 0xff });

    let at_barrier = Test::new(
        "setp.lt.u32 %p0, %thread, 4;\n@%p0 bar.warp.sync 0xff; // here\nbar.sync 0; // there",
    );
    at_barrier.faults(1, 32, "block 0, thread 0: a `.sync` mask that some lanes never reach: of 0x000000ff, 0x000000f0 do not come");
    let own = "block 0, thread 16: the `.sync` mask 0x0000ffff leaves out its own lane";
    Test::new("bar.warp.sync 0xffff; // here").faults(1, 32, own);
}
