//! `cp.async` and `mbarrier`, by hand and as nvcc makes them of CUDA's barriers and pipelines.

use ptx_stride::{Emulator, ErrorKind};

use crate::test_kernel::{Test, WORDS, assert_mentions, launch};
use crate::tools::nvcc;

/// `%own` and `%mirror` are the thread's word of `tile` and that of thread 63 - `%thread`, and `%p0`
/// holds in the first warp. `gate` expects `arrivals`.
fn test(arrivals: u32, body: &str) -> Test {
    let start = format!(
        ".reg .b32 %own, %mirror; .reg .b64 %state;
        mov.u32 %own, tile; mad.lo.s32 %mirror, %thread, -4, %own; add.u32 %mirror, %mirror, 252;
        mad.lo.u32 %own, %thread, 4, %own; st.shared.u32 [%own], 999;
        setp.eq.u32 %p0, %thread, 0; @%p0 mbarrier.init.shared.b64 [gate], {arrivals};
        setp.lt.u32 %p0, %thread, 32; bar.sync 0;\n"
    );
    let items = ".shared .align 16 .b32 tile[64]; .shared .b64 gate;";
    Test::with(items, &(start + body))
}

const COPY: &str = "cp.async.ca.shared.global [%own], [%from], 4;";
const ARRIVE: &str = "mbarrier.arrive.shared.b64 %state, [gate];";
const WAIT: &str = "{ spin: mbarrier.try_wait.parity.shared.b64 %p1, [gate], 0; @!%p1 bra spin; }";
const READ_OWN: &str = "ld.shared.u32 %r0, [%own]; st.u32 [%to], %r0;";
const READ_MIRROR: &str = "ld.shared.u32 %r0, [%mirror]; st.u32 [%to], %r0;";

fn race(thread: u32, verb: &str, offset: u32) -> String {
    let place = format!("offset {offset} of the shared variable `tile` (256 bytes long)");
    format!("block 0, thread {thread}: data race: {verb} of 4 bytes at {place}")
}

#[test]
fn a_copy_can_be_read_after_its_wait() {
    test(1, &format!("{COPY} cp.async.wait_all; {READ_OWN}")).gives(2, 64, |at| at);
    for wait in [
        "cp.async.commit_group; cp.async.commit_group; cp.async.wait_group 1; bar.sync 0;".into(),
        format!("cp.async.mbarrier.arrive.noinc.shared.b64 [gate]; {WAIT}"),
        format!("cp.async.mbarrier.arrive.shared.b64 [gate]; {ARRIVE} {WAIT}"),
    ] {
        test(64, &format!("{COPY} {wait} {READ_MIRROR}")).gives(2, 64, |at| at ^ 63);
    }
}

#[test]
fn a_copy_reads_only_its_source_bytes_and_fills_up_with_zeros() {
    for (source, expected) in [
        ("[%in+4080], 16", [1020, 1021, 1022, 1023]),
        ("[%in+4080], 16, 5", [1020, 1021 % 256, 0, 0]),
        ("[%in+4088], 8, !%p0", [1022, 1023, 999, 999]),
        ("[%in+8192], 8, %p0", [0, 0, 999, 999]),
        ("[%in+8192], 4, 0", [0, 999, 999, 999]),
        ("[three], 16, 12", [1, 2, 3, 0]),
    ] {
        let code = format!(
            ".global .align 16 .b32 three[3] = {{1, 2, 3}}; setp.eq.u32 %p1, %thread, 0;
            @%p1 cp.async.ca.shared.global [tile], {source}; cp.async.wait_all; bar.sync 0; {READ_OWN}"
        );
        assert_eq!(test(1, &code).run(1, 4)[..4], expected, "{source}");
    }
    for (operands, fault) in [
        (
            "[tile], [%in+4096], 4",
            "out-of-bounds read: 4 bytes at offset 4096 of argument 1 (4096 bytes long)",
        ),
        (
            "[tile], [%in+4], 8, 2",
            "misaligned read: 8 bytes at offset 4 of argument 1 (4096 bytes long)",
        ),
        (
            "[tile+8], [%in], 16",
            "misaligned write: 16 bytes at offset 8 of the shared variable `tile` (256 bytes long)",
        ),
        (
            "[tile], [%in], 4, %r0",
            "`cp.async` is to read 5 bytes, and copies only 4",
        ),
    ] {
        let code = format!("mov.u32 %r0, 5; cp.async.ca.shared.global {operands}; // here");
        test(1, &code).faults(1, 1, &format!("block 0, thread 0: {fault}"));
    }
}

#[test]
fn touching_a_copy_before_its_wait_is_a_race() {
    for too_little in [
        "",
        "bar.sync 0;",
        "cp.async.wait_group 0;",
        "cp.async.commit_group; cp.async.wait_group 1;",
        "cp.async.mbarrier.arrive.noinc.shared.b64 [gate]; bar.sync 0;",
        &format!("{ARRIVE} bar.sync 0; {WAIT}"),
    ] {
        let code = format!("{COPY} // there\n{too_little} {READ_OWN} // here");
        let error = test(32, &code).faults(1, 32, &race(0, "read", 0));
        assert_mentions(
            error,
            "starts an asynchronous copy here, and nothing has waited for it",
        );
    }
    let code = format!("{COPY} // there\nst.shared.u32 [%own], 77; // here");
    test(1, &code).faults(1, 32, &race(0, "write", 0));
    let code = "cp.async.ca.shared.global [%own], [%to], 4; // there\nst.u32 [%to], 1; // here";
    let place = "offset 0 of argument 2 (4096 bytes long)";
    test(1, code).faults(
        1,
        32,
        &format!("block 0, thread 0: data race: write of 4 bytes at {place}"),
    );
}

#[test]
fn only_the_thread_that_waited_has_the_copy() {
    for (tracks, wait) in [
        ("", "cp.async.wait_all;"),
        ("cp.async.mbarrier.arrive.noinc.shared.b64 [gate];", WAIT),
    ] {
        // The second warp completes the barrier and the first runs on, or the other way round.
        for waiter in ["%p0", "!%p0"] {
            let code = format!(
                "@!{waiter} bra started; {COPY} // there
                {tracks} started: bar.sync 0; @{waiter} bra waits;
                {READ_MIRROR} // here
                ret; waits: {wait}"
            );
            let error = test(32, &code.replace("!!", "")).try_run(&Emulator::new(), 1, 64);
            let error = error.unwrap_err().to_string();
            assert_mentions(&error, "data race: read of 4 bytes");
            assert_mentions(error.split_once("note:").unwrap().1, "// there");
        }
    }
}

#[test]
fn a_wait_is_ordered_after_what_came_before_each_arrival_and_no_more() {
    let write = "st.shared.u32 [%own], %thread;";
    test(64, &format!("{write} {ARRIVE} {WAIT} {READ_MIRROR}")).gives(2, 64, |at| 63 - at % 64);
    // The first warp produces, and the second consumes.
    let roles = |producer: &str| {
        format!(
            "@!%p0 bra consumer;\n{producer}\nret; consumer: {ARRIVE} {WAIT} {READ_MIRROR} // here"
        )
    };
    for producer in [
        format!("{ARRIVE} {write} // there"),
        format!("{write} // there\nmbarrier.arrive.relaxed.cta.shared.b64 _, [gate];"),
    ] {
        test(64, &roles(&producer)).faults(1, 64, &race(32, "read", 124));
    }
    let fenced = format!("{write} fence.cta; mbarrier.arrive.relaxed.cta.shared.b64 _, [gate];");
    assert_eq!(test(64, &roles(&fenced)).run(1, 64)[32..34], [31, 30]);
}

#[test]
fn order_passes_through_a_warp_barrier_on_each_side() {
    let code = format!(
        "st.shared.u32 [%own], %thread; bar.warp.sync -1;
        elect.sync _|%p2, -1; @!%p2 bra others; {ARRIVE} {WAIT} others: bar.warp.sync -1;
        {READ_MIRROR}"
    );
    test(2, &code).gives(1, 64, |thread| 63 - thread);
}

#[test]
fn a_phase_ends_with_its_last_arrival_and_transaction() {
    // After each step, whether the first state's phase is over.
    let steps = [
        (
            "mbarrier.arrive.noComplete.shared.b64 %state, [gate], 2;",
            0,
        ),
        ("mbarrier.arrive_drop.shared.b64 _, [gate];", 0),
        ("mbarrier.arrive.expect_tx.shared.b64 _, [gate], 10;", 0),
        ("mbarrier.complete_tx.shared.b64 [gate], 4;", 0),
        ("mbarrier.expect_tx.shared.b64 [gate], 1;", 0),
        ("mbarrier.complete_tx.shared.b64 [gate], 7;", 1),
        ("mbarrier.arrive.shared.b64 %state, [gate], 2;", 0),
        (
            "cvta.shared.u64 %rd0, gate; mbarrier.arrive.b64 _, [%rd0];",
            1,
        ),
    ];
    let mut code = String::new();
    for ((step, _), offset) in steps.iter().zip((0..).step_by(4)) {
        code += &format!(
            "{step} mbarrier.test_wait.shared.b64 %p1, [gate], %state;
            selp.u32 %r0, 1, 0, %p1; st.u32 [%out+{offset}], %r0;\n"
        );
    }
    code += "mbarrier.arrive.noComplete.shared.b64 %state, [gate], 1;
        mbarrier.pending_count.b64 %r0, %state; st.u32 [%out+32], %r0;";
    let output = test(4, &code).run(1, 1);
    assert_eq!(
        (&output[..8], output[8]),
        (&steps.map(|(_, over)| over)[..], 3)
    );
}

#[test]
fn what_the_isa_leaves_undefined_for_an_mbarrier_is_a_fault() {
    for (code, what) in [
        (
            &*format!("mbarrier.inval.shared.b64 [gate]; {ARRIVE}"),
            "is not initialised",
        ),
        (
            "mbarrier.init.shared.b64 [gate], 0;",
            "is given the count 0, and takes 1 to 1048575",
        ),
        (
            "mbarrier.arrive.shared.b64 _, [gate], 3;",
            "gets 3 arrivals, where its phase lacks only 2",
        ),
        (
            "mbarrier.arrive.noComplete.shared.b64 _, [gate], 2;",
            "has its phase completed by a `.noComplete` arrival",
        ),
    ] {
        let place = "offset 0 of the shared variable `gate` (8 bytes long)";
        let message = format!("block 0, thread 0: the `mbarrier` at {place} {what}");
        test(2, &format!("{code} // here")).faults(1, 1, &message);
    }
    let message = "block 0, thread 0: the `mbarrier` at offset 0 of argument 2 (4096 bytes long) is not in shared memory";
    test(1, "mbarrier.init.b64 [%out], 1; // here").faults(1, 1, message);
    let message =
        "block 0, thread 0: deadlock: this loop waits for something that no thread will do";
    test(65, &format!("{ARRIVE} {WAIT} // here")).faults(1, 64, message);

    let code =
        format!("setp.eq.u32 %p1, %thread, 0; @%p1 mbarrier.init.shared.b64 [gate], 2; {ARRIVE}");
    let error = test(1, &code).try_run(&Emulator::new(), 1, 2).unwrap_err();
    assert_mentions(error, "thread 1: data race");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn cudas_barriers_copies_and_pipelines_run_and_their_races_are_found() {
    let input: Vec<u32> = (1..=WORDS as u32).collect();
    let expected: Vec<u32> = (0..WORDS).map(|at| input[at ^ 63]).collect();
    for flags in ["-arch=sm_80", "-arch=sm_90", "-arch=sm_90 -G"] {
        let (source, emulator) = (nvcc("copies.cu", flags), Emulator::new());
        let module = emulator.load_module(&source).unwrap();
        let run = |name: &str| {
            launch(
                &emulator,
                &module.entry(name)?,
                &input,
                [4, 1, 1],
                [64, 1, 1],
            )
        };
        for name in [
            "barrier",
            "copy",
            "block_pipeline",
            "thread_pipeline",
            "group_copy",
        ] {
            let output = run(name).unwrap_or_else(|error| panic!("{name}, {flags}: {error}"));
            assert_eq!(output, expected, "{name}, {flags}");
        }
        for name in ["barrier", "copy", "thread_pipeline", "group_copy"] {
            assert_mentions(
                run(&format!("hasty_{name}")).unwrap_err(),
                "data race: read",
            );
        }
        // From sm_90 on, this one is a bulk copy.
        match run("aligned_copy") {
            Ok(output) => assert_eq!((flags, &output), ("-arch=sm_80", &expected)),
            Err(error) => {
                assert!(
                    flags.contains("sm_90") && error.kind() == ErrorKind::Unsupported,
                    "{error}"
                );
                assert_mentions(error, "cp.async.bulk");
            }
        }
    }
}
