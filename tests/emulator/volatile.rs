//! Races that `volatile` makes legal: which are warnings, and which flags are no alarm.

use std::sync::{Arc, Mutex};

use ptx_stride::emulator::Warning;
use ptx_stride::{Emulator, ErrorKind, Place};

use crate::test_kernel::{Test, assert_mentions, line_of};

const TILE: &str = ".shared .u32 tile[64];";

fn warnings(test: &Test, blocks: u32, threads: u32) -> Vec<Warning> {
    let emulator = Emulator::new().on_warning(|_| ());
    test.try_run(&emulator, blocks, threads).unwrap();
    emulator.take_warnings()
}

/// The first warning is at `// here`, and its other access at `// there`.
#[track_caller]
fn warns(body: &str, blocks: u32, threads: u32) {
    let test = Test::with(TILE, body);
    let found = warnings(&test, blocks, threads);
    let first = found
        .first()
        .unwrap_or_else(|| panic!("no warning for {body}"));
    let lines = [first.place(), first.other_place()].map(|place| place.map(Place::line));
    assert_eq!(
        lines,
        ["// here", "// there"].map(|marker| line_of(&test.ptx, marker)),
        "{first}"
    );
    let denied = test
        .try_run(&Emulator::new().deny_warnings(true), blocks, threads)
        .unwrap_err();
    assert_eq!(
        (denied.kind(), denied.to_string()),
        (ErrorKind::Fault, first.to_string())
    );
}

#[track_caller]
fn is_quiet(body: &str, blocks: u32, threads: u32) {
    let found = warnings(&Test::with(TILE, body), blocks, threads);
    assert!(found.is_empty(), "{body}\n{found:?}");
}

#[test]
fn data_needs_a_barrier_even_if_it_is_volatile() {
    let exchange = |between: &str| {
        format!(
            "st.volatile.shared.u32 tile[%thread], %thread; // there
            {between} xor.b32 %r1, %thread, 1; ld.volatile.shared.u32 %r0, tile[%r1]; // here
            setp.gt.u32 %p0, %r0, 9; @%p0 bra end; st.u32 [%to], %r0; end: ret;"
        )
    };
    warns(&exchange(""), 1, 64);
    is_quiet(&exchange("bar.warp.sync -1;"), 2, 64);
    is_quiet(&exchange("bar.sync 0;"), 2, 64);
    warns(
        "ld.volatile.u32 %r0, [%out]; // there\nadd.u32 %r0, %r0, 1; st.volatile.u32 [%out], %r0; // here",
        1,
        32,
    );
    warns("st.volatile.u32 [%out], %block; // here // there", 2, 1);
    warns(
        "red.add.u32 [%out+4000], 1; // there\nld.volatile.u32 %r0, [%out+4000]; // here",
        1,
        2,
    );
    is_quiet(
        "st.volatile.u32 [%out], 7; ld.volatile.u32 %r0, [%out];",
        3,
        64,
    );
}

#[test]
fn a_loop_over_data_is_no_poll() {
    let maximum = "st.volatile.shared.u32 tile[%thread], %thread; bar.sync 0; mov.u32 %r2, 8;
        setp.ge.u32 %p0, %thread, 16; @%p0 ret;
        next: add.u32 %r1, %thread, %r2; ld.volatile.shared.u32 %r0, tile[%r1]; // there
        setp.le.u32 %p0, %r0, %thread; @%p0 bra skip;
        st.volatile.shared.u32 tile[%thread], %r0; // here
        skip: shr.u32 %r2, %r2, 1; setp.ne.u32 %p0, %r2, 0; @%p0 bra next;";
    warns(maximum, 1, 32);
}

#[test]
fn a_polled_flag_orders_data_only_after_a_fence() {
    let poll = "ld.volatile.u32 %r0, [%out]; setp.eq.u32 %p0, %r0, 0;";
    let waits = [
        format!("spin: {poll} @%p0 bra spin;"),
        // The loop's first turn stands before it, and is the only one that this run takes.
        format!("{poll} @!%p0 bra go; spin: {poll} @%p0 bra spin; go:"),
        format!("spin: {poll} vote.sync.any.pred %p0, %p0, 1; @%p0 bra spin;"),
        format!("spin: {poll} @%p0 bra spin; ld.volatile.u32 %r1, [%out];"),
        format!("{poll} @%p0 ret; membar.gl;"),
        format!("{poll} membar.gl; @%p0 ret;"),
    ];
    for wait in &waits {
        let message = |sender: u32, fence: &str| {
            format!(
                "setp.ne.u32 %p0, %block, {sender}; @%p0 bra receive;
                st.volatile.u32 [%out+4], 7; // there
                {fence} st.volatile.u32 [%out], 1; ret;
                receive: {wait}
                ld.volatile.u32 %r0, [%out+4]; // here
                st.u32 [%out+8], %r0;"
            )
        };
        is_quiet(&message(0, "membar.gl;"), 2, 1);
        is_quiet(&message(1, "membar.gl;"), 2, 1);
        warns(&message(0, ""), 2, 1);
        warns(&message(0, "membar.cta;"), 2, 1);
    }
}

#[test]
fn locks_and_tests_before_an_atomic_are_no_alarm() {
    let lock = "take: atom.cas.b32 %r0, [%out], 0, 1; setp.ne.u32 %p0, %r0, 0; @%p0 bra take;
        ld.volatile.u32 %r0, [%out+4]; add.u32 %r0, %r0, 1; st.volatile.u32 [%out+4], %r0;
        membar.gl; st.volatile.u32 [%out], 0;";
    is_quiet(lock, 3, 4);
    let maximum = "ld.volatile.u32 %r0, [%out]; setp.ge.u32 %p0, %r0, %position;";
    is_quiet(
        &format!("{maximum} @%p0 ret; red.max.u32 [%out], %position;"),
        2,
        64,
    );
    is_quiet(
        &format!("{maximum} @!%p0 red.max.u32 [%out], %position;"),
        2,
        64,
    );
    is_quiet(
        "ld.relaxed.gpu.u32 %r0, [%out]; st.relaxed.gpu.u32 [%out], %position;",
        2,
        64,
    );
}

#[test]
fn a_warning_is_shown_once_until_it_is_taken() {
    let test = Test::new("st.volatile.u32 [%out], %position;");
    let shown = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&shown);
    let emulator =
        Emulator::new().on_warning(move |warning| sink.lock().unwrap().push(warning.to_string()));
    for round in 1..=2 {
        (0..3).for_each(|_| drop(test.try_run(&emulator, 4, 64).unwrap()));
        assert_eq!(emulator.take_warnings().len(), 1);
        assert_eq!(shown.lock().unwrap().len(), round);
    }
    assert_mentions(
        &shown.lock().unwrap()[0],
        "block 0, thread 1: race on volatile data: volatile write of 4 bytes at offset 0 of argument 2",
    );
    let unchecked = emulator.check_races(false).deny_warnings(true);
    test.try_run(&unchecked, 4, 64).unwrap();
    assert!(unchecked.take_warnings().is_empty());
}
