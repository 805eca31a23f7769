//! Refusals, budgets and limits: what stops a kernel that is not merely wrong about memory.

use ptx_stride::emulator::Argument;
use ptx_stride::{Emulator, ErrorKind, Source};

use crate::test_kernel::{Test, assert_mentions};

#[track_caller]
fn refused(test: &Test, kind: ErrorKind, message: &str) {
    test.fails_on(&Emulator::new(), [1, 1], kind, message);
}

const OUT_OF_SCOPE: [(&str, &str, &str); 5] = [
    (
        "mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64",
        "{%rd0, %rd1}, {%rd2}, {%rd3}, {%rd4, %rd5}",
        "tensor-core instructions are",
    ),
    (
        "ldmatrix.sync.aligned.m8n8.x1.shared.b16",
        "{%r0}, [%r1]",
        "tensor-core instructions are",
    ),
    (
        "tex.1d.v4.s32.s32",
        "{%r0, %r1, %r2, %r3}, [%rd0, {%r4}]",
        "texture and surface instructions are",
    ),
    (
        "cp.async.bulk.global.shared::cta.bulk_group",
        "[%rd0], [%r0], 16",
        "bulk and tensor copies are",
    ),
    (
        "cvt.rn.satfinite.e2m1x2.f32",
        "%r0, %r1, %r2",
        "floats of under 8 bits are",
    ),
];

#[test]
fn what_is_out_of_scope_is_refused_by_name_and_line_before_the_launch() {
    for (mnemonic, operands, what) in OUT_OF_SCOPE {
        let message = format!("the emulator does not run `{mnemonic}`: {what} out of its scope");
        let function = format!(
            ".func helper() {{ .reg .b32 %r<5>; .reg .b64 %rd<6>;\n{mnemonic} {operands}; // here\n}}"
        );
        for test in [
            Test::new(&format!(
                "setp.eq.u32 %p0, %thread, 99;\n@%p0 {mnemonic} {operands}; // here"
            )),
            Test::with(&function, "call helper;"),
            Test::with(
                &format!("{function} .global .u64 table = helper;"),
                "ld.u64 %rd0, [table];",
            ),
        ] {
            refused(&test, ErrorKind::Unsupported, &message);
            assert!(test.entry(&Emulator::new()).is_err());
        }
    }
}

#[test]
fn what_the_kernel_cannot_reach_is_not_refused() {
    for (mnemonic, operands, _) in OUT_OF_SCOPE {
        let code = format!("{mnemonic} {operands};");
        let body = format!("{{ .reg .b32 %r<5>; .reg .b64 %rd<6>; {code} }}");
        let items = format!(
            ".func helper() {body} .entry other() {body} .global .u64 table = helper; .extern .func absent();"
        );
        let test = Test::with(
            &items,
            &format!(
                "bra over; {code} call helper; call absent; over: st.u32 [%to], 1; ret; {code}"
            ),
        );
        test.gives(1, 2, |_| 1);
    }
}

#[test]
fn a_cluster_instruction_is_refused_once_a_thread_gets_there() {
    for (mnemonic, operands) in [
        ("barrier.cluster.arrive", ""),
        ("mov.u32", "%r0, %cluster_ctarank"),
        ("mapa.u64", "%rd0, %rd0, 1"),
    ] {
        let test = Test::new(&format!(
            "setp.eq.u32 %p0, %thread, 2;\n@%p0 {mnemonic} {operands}; // here\nst.u32 [%to], 1;"
        ));
        test.gives(1, 2, |_| 1);
        let message = format!(
            "block 0, thread 2: the emulator does not run `{mnemonic}`: clusters are out of its scope"
        );
        test.fails_on(&Emulator::new(), [1, 3], ErrorKind::Unsupported, &message);
    }
}

#[test]
fn what_is_unknown_or_malformed_is_refused() {
    use ErrorKind::{Syntax, Unsupported};
    for (code, kind, message) in [
        (
            "frobnicate.u32 %r0;",
            Unsupported,
            "the emulator does not run `frobnicate.u32`: it does not know this instruction",
        ),
        (
            "add.fast.u32 %r0, 1, 2;",
            Unsupported,
            "the emulator does not run `add.fast.u32`: it has no meaning here for `.fast`",
        ),
        (
            "call absent;",
            Unsupported,
            "the emulator does not run `call`: `absent` is not defined in this module",
        ),
        (
            "add.u32 %r0, 1;",
            Syntax,
            "`add.u32` cannot run: it takes 3 operands, not 2",
        ),
        (
            "add.u32 %r0, %rd0, 1;",
            Syntax,
            "`add.u32` cannot run: `%rd0` is `.b64`, where `.u32` is needed",
        ),
        (
            "mov.u32 %r10, 1;",
            Syntax,
            "`mov.u32` cannot run: `%r10` is not a declared register",
        ),
        (
            "bra nowhere;",
            Syntax,
            "`bra` cannot run: `nowhere` is not a label in this scope",
        ),
    ] {
        refused(
            &Test::with(".extern .func absent();", &format!("{code} // here")),
            kind,
            message,
        );
    }
}

#[test]
fn a_launch_that_a_gpu_would_refuse() {
    let source = Source::new(
        "k.ptx",
        ".entry free(.param .u32 n) {} .entry fixed() .reqntid 64, 2 {} .entry small() .maxntid 96 {}",
    );
    let module = Emulator::new().load_module(&source.unwrap()).unwrap();
    let (one, word) = ([1; 3], [Argument::value(&0u32)]);
    for (name, grid, block, shared, arguments, message) in [
        (
            "free",
            [0, 1, 1],
            one,
            0,
            &word[..],
            "a grid of [0, 1, 1] is not between",
        ),
        (
            "free",
            [1, 65_536, 1],
            one,
            0,
            &word,
            "a grid of [1, 65536, 1] is not between",
        ),
        (
            "free",
            one,
            [33, 32, 1],
            0,
            &word,
            "a block of 1056 threads is more than the 1024",
        ),
        (
            "free",
            one,
            one,
            u32::MAX,
            &word,
            "are more than a block's 232448",
        ),
        (
            "free",
            one,
            one,
            0,
            &[],
            "`free` takes 1 arguments, but the launch has 0",
        ),
        (
            "free",
            one,
            one,
            0,
            &[Argument::value(&0u64)],
            "argument 1 has 8 bytes, but the parameter `n` has 4",
        ),
        (
            "fixed",
            one,
            [128, 1, 1],
            0,
            &[],
            "`fixed` has `.reqntid` [64, 2, 1], but the block is [128, 1, 1]",
        ),
        (
            "small",
            one,
            [97, 1, 1],
            0,
            &[],
            "more than the 96 that `small` can have",
        ),
    ] {
        let error = module
            .entry(name)
            .unwrap()
            .launch(grid, block, shared, arguments)
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Launch);
        assert_mentions(error, message);
    }
    assert_mentions(
        module.entry("fre").unwrap_err(),
        "k.ptx has no `.entry` named `fre`; it has:\n  free\n  fixed\n  small",
    );
}

#[test]
fn only_the_chosen_blocks_run() {
    let test = Test::new("red.add.u32 [%out], %block;");
    let emulator = Emulator::new().only_blocks([2_000_000_000, 7, 7]);
    assert_eq!(
        test.try_run(&emulator, i32::MAX as u32, 1).unwrap()[0],
        2_000_000_007
    );
    assert_mentions(
        test.try_run(&emulator, 8, 1).unwrap_err(),
        "block 2000000000 was chosen, but the grid has only 8",
    );
}

#[test]
fn the_instruction_budget_is_for_each_block() {
    let test = Test::new(
        "mul.lo.u32 %r0, %block, 100;
        again: sub.s32 %r0, %r0, 1; setp.gt.s32 %p0, %r0, 0; @%p0 bra again; // here",
    );
    let message =
        "block 10, thread 0: the block ran past its budget of 2900 instructions; it may never end";
    for emulator in [Emulator::new(), Emulator::new().without_checks()] {
        let emulator = emulator.instruction_budget(2900);
        test.try_run(&emulator, 10, 32).unwrap();
        test.fails_on(&emulator, [20, 32], ErrorKind::Fault, message);
    }
}

#[test]
fn no_kind_of_endless_work_escapes_the_budget() {
    let items = ".extern .func (.param .b32 count) vprintf(.param .b64 format, .param .b64 list);
        .extern .func (.param .b64 block) malloc(.param .b64 bytes); .extern .func free(.param .b64 block);
        .global .u8 wide[] = {37, 52, 48, 48, 48, 100, 0};
        .func large() { .local .b8 frame[900000]; st.local.u8 [frame], 0; }
        .func fork(.reg .b32 %depth) {
            .reg .pred %ends; setp.eq.u32 %ends, %depth, 0; @%ends ret;
            sub.u32 %depth, %depth, 1; call fork, (%depth); call fork, (%depth);
        }";
    for work in [
        "",
        "add.u32 %r0, %r0, 2; setp.eq.u32 %p0, %r0, 1; @%p0 ret; bar.sync 0;",
        "mov.u32 %r0, %clock; ld.volatile.u32 %r0, [%out];",
        "call fork, (100);",
        "call large;",
        "cvta.global.u64 %rd0, wide; call (%r0), vprintf, (%rd0, %in);",
        "call (%rd0), malloc, (100000); st.u32 [%rd0], 1; call free, (%rd0);",
    ] {
        let emulator = Emulator::new().instruction_budget(300_000).on_print(|_| {});
        let error =
            Test::with(items, &format!("again: {work} bra again;")).try_run(&emulator, 3, 64);
        assert_mentions(error.unwrap_err(), "past its budget of 300000 instructions");
    }
}

#[test]
fn the_stack_budget_stops_recursion_and_large_frames() {
    let items = ".func descend(.reg .b32 %depth) {
        .local .b8 frame[1000]; .reg .pred %ends;
        st.local.u8 [frame], 0; setp.eq.u32 %ends, %depth, 0; @%ends ret;
        sub.u32 %depth, %depth, 1;
        call descend, (%depth); // here
    }";
    let test = Test::with(items, "call descend, (%position);");
    test.run(2, 32);
    let error = test
        .try_run(&Emulator::new().stack_budget(46_000), 2, 32)
        .unwrap_err();
    assert_eq!(
        error.place().map(|place| place.line()),
        crate::test_kernel::line_of(&test.ptx, "// here")
    );
    assert_mentions(&error, "block 1, thread 8: stack overflow: `descend` needs");
    assert_mentions(&error, "over the budget of 46000");
    for body in [
        "call endless;",
        ".local .b8 huge[60000000000]; st.local.u8 [huge], 0;",
        "alloca.u64 %rd0, -1;",
    ] {
        let error =
            Test::with(".func endless() { call endless; }", body).try_run(&Emulator::new(), 1, 32);
        assert_mentions(error.unwrap_err(), "over the budget of 1048576");
    }
}

#[test]
fn the_stacks_of_a_block_are_bounded_together() {
    let test = Test::new(".local .b8 frame[1000000]; st.local.u8 [frame], 0;\nbar.sync 0; // here");
    test.faults(1, 1024, "block 0, thread 256: stack overflow: the block's threads together need more than 268435456 bytes");
}

#[test]
fn the_records_of_the_race_check_are_bounded() {
    let body = "mov.u64 %rd0, sparse; again: st.global.u8 [%rd0], 1; add.u64 %rd0, %rd0, 8192; bra again; // here";
    let error = Test::with(".global .b8 sparse[1000000000];", body)
        .try_run(&Emulator::new(), 1, 1)
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    assert_mentions(error, "the race check has run out of room");
}

#[test]
fn variables_over_a_limit_are_refused() {
    for (items, body, message) in [
        (
            ".global .b8 first[600000000];\n.global .b8 second[600000000]; // here",
            "",
            "`second` does not fit in the 1073741824 bytes that the emulator has for a module's variables",
        ),
        (
            ".const .b8 table[65537]; // here",
            "",
            "`table` does not fit in the 65536 bytes of constant memory",
        ),
        (
            ".shared .b8 tile[49153];",
            "st.shared.u8 [tile], 0; // here",
            "`st.shared.u8` cannot run: `tile` does not fit in the 49152 bytes of static shared memory",
        ),
    ] {
        refused(&Test::with(items, body), ErrorKind::Limit, message);
    }
    // Registers cost nothing until they are used.
    Test::new(".reg .b32 %many<16000000>; mov.u32 %many15999999, 4; st.u32 [%to], %many15999999;")
        .gives(1, 1, |_| 4);
}
