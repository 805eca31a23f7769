//! The state spaces, initialisers and atomics.

use ptx_stride::{Emulator, ErrorKind};

use crate::test_kernel::{Test, assert_mentions};

#[test]
fn narrow_loads_extend_and_narrow_stores_leave_their_neighbours() {
    for space in ["global", "shared", "local"] {
        let body = format!(
            ".{space} .align 8 .b8 bytes[8];
            st.{space}.u64 [bytes], 0x1122334455667788;
            st.{space}.u8 [bytes+1], 0xfe;
            ld.{space}.s8 %r0, [bytes+1];
            ld.{space}.u8 %r1, [bytes+1];
            ld.{space}.s16 %r2, [bytes];
            ld.{space}.u32 %r3, [bytes];
            st.global.v4.u32 [%out], {{%r0, %r1, %r2, %r3}};
            ld.{space}.s16 %rd0, [bytes];
            st.global.u64 [%out+16], %rd0;"
        );
        let expected = [
            0xffff_fffe,
            0xfe,
            0xffff_fe88,
            0x5566_fe88,
            0xffff_fe88,
            u32::MAX,
        ];
        assert_eq!(Test::new(&body).run(1, 1)[..6], expected, "{space}");
    }
}

#[test]
fn vector_accesses_keep_their_order() {
    let test = Test::new(
        "mad.wide.u32 %rd0, %position, 32, %in;
        mad.wide.u32 %rd1, %position, 32, %out;
        ld.global.nc.L1::no_allocate.v8.u32 {%r0, %r1, %r2, %r3, %r4, %r5, %r6, %r7}, [%rd0];
        st.global.cs.v4.u32 [%rd1], {%r7, %r6, %r5, %r4};
        ld.global.v2.u64 {%rd2, _}, [%rd0];
        st.global.v2.u32 [%rd1+16], {%r3, %r2};
        mov.b64 {%r8, %r9}, %rd2;
        st.global.v2.u32 [%rd1+24], {%r9, %r8};",
    );
    let expected: Vec<u32> = (0..320).map(|word| word ^ 7).collect();
    assert_eq!(test.run(1, 40)[..320], expected);
}

#[test]
fn a_generic_pointer_reaches_each_space() {
    let items = ".const .u32 fixed = 10; .global .u32 common = 20;";
    let body = ".shared .u32 tile; .local .u32 own;
        st.shared.u32 [tile], 30;
        st.local.u32 [own], 40;
        bar.sync 0;
        cvta.const.u64 %rd0, fixed;
        setp.eq.u32 %p0, %thread, 1; @%p0 cvta.global.u64 %rd0, common;
        setp.eq.u32 %p0, %thread, 2; @%p0 cvta.shared.u64 %rd0, tile;
        setp.eq.u32 %p0, %thread, 3; @%p0 cvta.local.u64 %rd0, own;
        ld.u32 %r0, [%rd0];
        isspacep.const %p0, %rd0; @%p0 add.u32 %r0, %r0, 1;
        isspacep.global %p0, %rd0; @%p0 add.u32 %r0, %r0, 2;
        isspacep.shared %p0, %rd0; @%p0 add.u32 %r0, %r0, 3;
        isspacep.local %p0, %rd0; @%p0 add.u32 %r0, %r0, 4;
        st.u32 [%to], %r0;";
    Test::with(items, body).gives(1, 4, |thread| 11 * (thread + 1));
}

#[test]
fn each_block_has_its_own_static_and_dynamic_shared_memory() {
    let items = ".extern .shared .align 16 .u32 dynamic[]; .extern .shared .align 16 .b8 alias[];";
    let body = ".shared .u32 tile[64];
        st.shared.u32 tile[%thread], %position;
        st.shared.u32 dynamic[%thread], %block;
        bar.sync 0;
        xor.b32 %r0, %thread, 63;
        ld.shared.u32 %r1, tile[%r0];
        ld.shared.u32 %r2, [alias+4];
        mov.u32 %r3, %dynamic_smem_size;
        mad.lo.u32 %r1, %r2, %r3, %r1;
        st.u32 [%to], %r1;";
    Test::with(items, body).gives(3, 64, |position| (position ^ 63) + position / 64 * 1024);
}

#[test]
fn initialisers_hold_addresses() {
    let items = ".global .u32 table[2][3] = {{1, 2}, {4, 5, 6}};
        .const .f32 scales[] = {0.5, 0f40000000};
        .global .u64 pointers[3] = {generic(table)+16, generic(scales)+4, scales};
        .global .align 8 .u8 packed[8] = {0xff(generic(table)), 0xff00(generic(table)), 0xff0000(generic(table)),
            0xff000000(generic(table)), 0xff00000000(generic(table)), 0xff0000000000(generic(table)),
            0xff000000000000(generic(table)), 0xff00000000000000(generic(table))};";
    let body = "ld.global.u64 %rd0, [pointers];    ld.u32 %r0, [%rd0];
        ld.global.u64 %rd0, [pointers+8];  ld.u32 %r1, [%rd0];
        ld.global.u64 %rd0, [pointers+16]; ld.const.u32 %r2, [%rd0];
        ld.global.u64 %rd0, [packed];      ld.u32 %r3, [%rd0+4]; ld.u32 %r4, [%rd0+8];
        st.v4.u32 [%out], {%r0, %r1, %r2, %r3};
        st.u32 [%out+16], %r4;";
    assert_eq!(
        Test::with(items, body).run(1, 1)[..5],
        [5, 2f32.to_bits(), 0.5f32.to_bits(), 2, 0]
    );
}

#[test]
fn the_host_reads_and_writes_variables() {
    let emulator = Emulator::new();
    let ptx = ".const .u16 _ZN6tuning4stepE[2]; .global .u32 total = 5;
        .entry _Z3addv() { .reg .b32 %step; ld.const.u16 %step, [_ZN6tuning4stepE+2]; red.add.u32 [total], %step; }";
    let module = emulator
        .load_module(&ptx_stride::Source::new("sum.ptx", ptx).unwrap())
        .unwrap();
    module.write_variable("step", &[0u16, 3]).unwrap();
    for _ in 0..2 {
        module
            .entry("add")
            .unwrap()
            .launch([2, 1, 1], [5, 1, 1], 0, &[])
            .unwrap();
    }
    assert_eq!(module.read_variable::<u32>("total").unwrap(), [65]);
    assert_mentions(
        module.write_variable("total", &[0u64]).unwrap_err(),
        "`total` has 4 bytes, too few for 8",
    );
    assert_mentions(
        module.read_variable::<u64>("total").unwrap_err(),
        "not a whole number of 8-byte elements",
    );
    let missing = module.read_variable::<u8>("sum").unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::Signature);
    assert_mentions(missing, "_ZN6tuning4stepE    // tuning::step\n  total");
}

#[test]
fn atomics_give_the_old_value_and_leave_the_new() {
    let (one, two) = (1f32.to_bits().into(), 2f32.to_bits().into());
    let cases: [(&str, u32, u64, &[u64], u64); 20] = [
        ("add.u32", 32, 0xffff_ffff, &[3], 2),
        ("add.u64", 64, 0xffff_ffff, &[1], 1 << 32),
        ("min.s32", 32, 1, &[0xffff_ffff], 0xffff_ffff),
        ("min.u32", 32, 1, &[0xffff_ffff], 1),
        ("max.s64", 64, u64::MAX, &[0], 0),
        ("and.b32", 32, 12, &[10], 8),
        ("or.b64", 64, 12, &[10], 14),
        ("xor.b32", 32, 12, &[10], 6),
        ("inc.u32", 32, 4, &[5], 5),
        ("inc.u32", 32, 5, &[5], 0),
        ("dec.u32", 32, 5, &[5], 4),
        ("dec.u32", 32, 0, &[5], 5),
        ("dec.u32", 32, 6, &[5], 5),
        ("exch.b64", 64, 7, &[9], 9),
        ("cas.b16", 16, 7, &[7, 9], 9),
        ("cas.b64", 64, 7, &[7 | 1 << 32, 9], 7),
        ("add.f32", 32, one, &[one], two),
        ("add.f64", 64, 1, &[2], 3),
        (
            "add.noftz.f16x2",
            32,
            0x3c00_0001,
            &[0x3c00_0001],
            0x4000_0002,
        ),
        ("add.noftz.bf16", 16, 0x3f80, &[0x4000], 0x4040),
    ];
    // Only in global memory does the addition of `f32` flush subnormals.
    for (space, sum) in [("global", 0), ("shared", 3)] {
        for (operation, width, old, operands, new) in
            cases.into_iter().chain([("add.f32", 32, 1, &[2][..], sum)])
        {
            let names = ["%first", "%first, %second"][operands.len() - 1];
            let body = format!(
                ".{space} .u64 cell; .reg .b{width} %old, %first, %second;
                st.{space}.u64 [cell], {old:#x};
                mov.b{width} %first, {:#x}; mov.b{width} %second, {:#x};
                atom.{space}.{operation} %old, [cell], {names};
                ld.{space}.u64 %rd0, [cell];
                st.b{width} [%out], %old; st.u64 [%out+8], %rd0;",
                operands[0],
                operands[operands.len() - 1]
            );
            let got: Vec<u64> = bytemuck::pod_collect_to_vec(&Test::new(&body).run(1, 1)[..4]);
            assert_eq!(got, [old, new], "atom.{space}.{operation}");
        }
    }
}

#[test]
fn wide_and_vector_atomics() {
    let test = Test::new(
        ".reg .b128 %old, %zero, %new;
        mov.u64 %rd0, 0; mov.u64 %rd1, 5; mov.u64 %rd2, 6;
        mov.b128 %zero, {%rd0, %rd0}; mov.b128 %new, {%rd1, %rd2};
        atom.global.cas.b128 %old, [%out], %zero, %new;
        atom.global.cas.b128 %old, [%out], %zero, %zero;
        mov.f32 %r0, 1.0; mov.f32 %r1, 2.0;
        red.global.add.v2.f32 [%out+16], {%r0, %r1};",
    );
    assert_eq!(
        test.run(2, 3)[..6],
        [5, 0, 6, 0, 6f32.to_bits(), 12f32.to_bits()]
    );
}

#[test]
fn atomics_lose_no_update_across_host_threads() {
    let test = Test::new("red.add.u32 [%out], 1; atom.add.u64 %rd0, [%out+8], 0xffffffff;");
    let total = 0xffff_ffffu64 * 64_000;
    assert_eq!(
        test.run(1000, 64)[..4],
        [64_000, 0, total as u32, (total >> 32) as u32]
    );
}
