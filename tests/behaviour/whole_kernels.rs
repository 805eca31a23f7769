//! A user's own `.entry`, launched with types.

use ptx_stride::*;

use crate::device_under_test::Rig;

on_each_device!(
    grids_and_blocks_have_up_to_three_dimensions,
    the_types_choose_an_overload,
    a_block_gets_dynamic_shared_memory,
    a_launch_that_cannot_run_is_refused_and_writes_nothing,
    a_kernel_is_linked_from_several_modules,
);

fn entry<A: Params>(name: &str) -> Result<EntryPoint<A>> {
    EntryPoint::read("tests/bodies/whole.ptx", name)
}

fn reverse() -> EntryPoint<(In<u32>, Mut<u32>)> {
    entry("reverse").unwrap()
}

#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T>, kind: ErrorKind, words: &str) {
    let error = result.unwrap_err();
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "{error}"
    );
}

fn load<D: Device, A: Params>(rig: &Rig<D>, entry: &EntryPoint<A>) -> LoadedWhole<D, A> {
    rig.device.load_whole(&entry.bind().unwrap()).unwrap()
}

fn grids_and_blocks_have_up_to_three_dimensions<D: Device>(rig: &Rig<D>) {
    let kernel = load(rig, &entry::<(Mut<u32>, u32)>("coordinates").unwrap());
    // The extents are listed from the fastest, a block's x, to the slowest.
    for (grid, extents) in [
        (Grid::new(4, 5), [5, 1, 1, 4, 1, 1]),
        (Grid::new([2, 3], [4]), [4, 1, 1, 2, 3, 1]),
        (Grid::new([2, 3, 4], [5, 3, 2]), [5, 3, 2, 2, 3, 4]),
    ] {
        let threads: u32 = extents.iter().product();
        let mut out = rig.device.zeros(threads as usize).unwrap();
        unsafe { kernel.launch(grid, (&mut out, 1_000_000)) }.unwrap();
        let digits = |index: u32| {
            let place = |(rest, sum): (u32, u32), (extent, power): (u32, u32)| {
                (rest / extent, sum + rest % extent * 10_u32.pow(power))
            };
            extents
                .into_iter()
                .zip(0..)
                .fold((index, 1_000_000), place)
                .1
        };
        assert_eq!(
            out.to_vec().unwrap(),
            Vec::from_iter((0..threads).map(digits))
        );
    }
}

fn the_types_choose_an_overload<D: Device>(rig: &Rig<D>) {
    let kernel = load(rig, &entry::<(Mut<u32>, f32)>("coordinates").unwrap());
    let mut out = rig.device.zeros(1).unwrap();
    unsafe { kernel.launch(Grid::new(1, 1), (&mut out, 1.5)) }.unwrap();
    assert_eq!(out.to_vec().unwrap(), [1.5_f32.to_bits()]);
}

fn a_block_gets_dynamic_shared_memory<D: Device>(rig: &Rig<D>) {
    let from = rig.device.upload(&Vec::from_iter(0..100)).unwrap();
    for entry in [reverse(), reverse().with_block(70)] {
        let mut to = rig.device.zeros(70).unwrap();
        let (grid, part) = (Grid::new(1, 70).shared_bytes(280), from.part(30..).unwrap());
        unsafe { load(rig, &entry).launch(grid, (part, &mut to)) }.unwrap();
        assert_eq!(to.to_vec().unwrap(), Vec::from_iter((30..100).rev()));
    }
}

fn a_launch_that_cannot_run_is_refused_and_writes_nothing<D: Device>(rig: &Rig<D>) {
    let (free, fixed) = (load(rig, &reverse()), load(rig, &reverse().with_block(64)));
    let from = rig.device.upload(&[7; 256]).unwrap();
    let mut to = rig.device.zeros(256).unwrap();
    for (kernel, grid, cause) in [
        (&free, Grid::new(0, 32), "a grid of [0, 1, 1]"),
        (&free, Grid::new([1, 65_536], 32), "a grid of [1, 65536, 1]"),
        (&free, Grid::new(1, [32, 0]), "a block of [32, 0, 1]"),
        (&free, Grid::new(1, [1, 1, 65]), "a block of [1, 1, 65]"),
        (&free, Grid::new(1, [u32::MAX; 3]), "more than the 128"),
        (&free, Grid::new(1, 129), "129 threads is more than the 128"),
        (
            &free,
            Grid::new(1, 32).shared_bytes(1 << 20),
            "1048576 bytes of dynamic",
        ),
        (&fixed, Grid::new(1, [32, 2]), "needs a block of [64, 1, 1]"),
    ] {
        refused(
            unsafe { kernel.launch(grid, (&from, &mut to)) },
            ErrorKind::Launch,
            cause,
        );
    }
    assert_eq!(to.to_vec().unwrap(), [0; 256]);
}

fn a_kernel_is_linked_from_several_modules<D: Device>(rig: &Rig<D>) {
    let kernel = ".extern .func (.reg .b32 r) offset();
    .entry k(.param .u64 out, .param .u8 small, .param .align 4 .b8 pair[8]) {
        .reg .b32 %a, %b; .reg .b64 %out;
        call (%a), offset;
        ld.param.u8 %b, [small]; add.u32 %a, %a, %b;
        ld.param.u32 %b, [pair+4]; add.u32 %a, %a, %b;
        ld.param.u64 %out, [out]; st.u32 [%out], %a;
    }";
    let helper = ".const .u32 base = 100;
    .visible .func (.reg .b32 r) offset() { ld.const.u32 r, [base]; }";
    let sources = [("k.ptx", kernel), ("helper.ptx", helper)]
        .map(|(name, ptx)| Source::new(name, ptx).unwrap());
    type Types = (Mut<u32>, u8, [u32; 2]);
    let alone = EntryPoint::<Types>::link(&sources[..1], "k").and_then(|entry| entry.bind());
    refused(
        alone,
        ErrorKind::Bind,
        "`offset` is used, but no module defines it",
    );

    let kernel = load(rig, &EntryPoint::<Types>::link(&sources, "k").unwrap());
    let mut out = rig.device.zeros(1).unwrap();
    unsafe { kernel.launch(Grid::new(1, 1), (&mut out, 20, [9, 3])) }.unwrap();
    assert_eq!(out.to_vec().unwrap(), [123]);
}

#[test]
fn types_that_disagree_with_the_entry_are_refused() {
    let kind = ErrorKind::Signature;
    refused(
        entry::<(In<u32>,)>("reverse"),
        kind,
        "takes 2 arguments, but 1",
    );
    refused(
        entry::<(In<u32>, u32)>("reverse"),
        kind,
        "argument 2 (u32) does not fit `to`",
    );
    refused(entry::<(In<u32>, f64)>("reverse"), kind, "whole.ptx:");
    refused(
        entry::<(In<u32>, Out<u32>)>("reverse"),
        kind,
        "only for map",
    );
    refused(
        entry::<(Mut<u32>, u16)>("coordinates"),
        kind,
        "do not settle",
    );
    refused(entry::<()>("revers"), kind, ".entry reverse(.u64, .u64)");
    refused(
        reverse().with_block(129).bind(),
        ErrorKind::Bind,
        "more than the 128",
    );
    refused(reverse().with_block(0).bind(), ErrorKind::Bind, "[0, 1, 1]");
}

#[test]
fn a_write_to_a_read_only_buffer_is_reported_in_the_users_file() {
    let emulator = Emulator::new();
    let kernel = entry::<(In<u32>, u32)>("coordinates")
        .unwrap()
        .bind()
        .unwrap();
    let (kernel, out) = (
        emulator.load_whole(&kernel).unwrap(),
        emulator.zeros(1).unwrap(),
    );
    let outcome = unsafe { kernel.launch(Grid::new(1, 1), (&out, 0)) };
    refused(outcome, ErrorKind::Fault, "whole.ptx:25:");
}
