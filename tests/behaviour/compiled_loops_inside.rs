//! The kernels of `loops_inside.cu`, as nvcc compiles them. The values are small integers, so every sum
//! is exact in any order.

use std::sync::LazyLock;

use ptx_stride::toolchain::{Budget, Check, Rate};
use ptx_stride::*;

use crate::support;

static PTX: LazyLock<String> =
    LazyLock::new(|| support::nvcc("tests/bodies/loops_inside.cu".as_ref(), &[]));

type Sum = (u32, In<f32>, Mut<f32>);
type Rows = (i32, In<f32>, In<f32>, Mut<f32>);

fn entry<A: Params>(name: &str) -> EntryPoint<A> {
    EntryPoint::parse(&*PTX, name).unwrap()
}

/// Binds a kernel of which no call and no generic access may be left.
fn spliced<A: Params>(entry: EntryPoint<A>) -> WholeKernel<A> {
    let kernel = entry.bind().unwrap();
    let report = Check::new(["sm_90"]).run_whole(&kernel).unwrap();
    report
        .require(&Budget::new().calls(0).generic_accesses(0).stack_bytes(0))
        .unwrap();
    kernel
}

fn run<A: Params>(
    device: &Emulator,
    kernel: &WholeKernel<A>,
    grid: Grid,
    args: impl Args<Emulator, A>,
) {
    unsafe { device.load_whole(kernel).unwrap().launch(grid, args) }.unwrap();
}

fn values(length: usize) -> Vec<f32> {
    (0..length)
        .map(|index| (index * index % 11) as f32 - 5.0)
        .collect()
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn a_sum_is_carried_through_a_loop_however_that_is_called() {
    let (device, host) = (Emulator::new(), values(1500));
    let x = device.upload(&host).unwrap();
    let fill = |name, to| entry::<Sum>(name).fill("squares", "add_square", to);
    let indirect = fill("indirect", GridStride::default()).bind().unwrap();
    assert!(
        indirect
            .rewrites()
            .iter()
            .any(|one| one.kind() == RewriteKind::Splice && !one.is_applied())
    );
    let called = fill("sum_of_squares", GridStride::default().plain_call())
        .bind()
        .unwrap();
    [&indirect, &called]
        .map(WholeKernel::ptx)
        .into_iter()
        .for_each(support::assert_assembles);
    for kernel in [
        spliced(fill("sum_of_squares", GridStride::default())),
        indirect,
        called,
    ] {
        let mut total = device.zeros(1).unwrap();
        run(&device, &kernel, Grid::new(3, 50), (1500, &x, &mut total));
        assert_eq!(total.to_vec().unwrap(), [dot(&host, &host)]);
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn loops_go_inside_the_users_loop_and_inside_each_other() {
    let (device, host) = (Emulator::new(), values(7 * 300));
    let (a, x) = (
        device.upload(&host).unwrap(),
        device.upload(&host[50..]).unwrap(),
    );
    let product = |start: i32, end: i32| dot(&host[start as usize..end as usize], &host[50..]);

    let starts = [0, 0, 700, 705, 1300, 2100];
    let rows = entry::<(i32, In<i32>, In<f32>, In<f32>, Mut<f32>)>("rows");
    let rows = spliced(
        rows.fill("products", "add_product", EachBlock::default())
            .with_block(64),
    );
    assert!(
        rows.moves()
            .iter()
            .all(|one| one.kind() != RewriteKind::Moved || one.is_applied())
    );
    let mut y = device.zeros(5).unwrap();
    run(
        &device,
        &rows,
        Grid::new(2, 64),
        (5, &device.upload(&starts).unwrap(), &a, &x, &mut y),
    );
    assert_eq!(
        y.to_vec().unwrap(),
        Vec::from_iter(starts.windows(2).map(|row| product(row[0], row[1])))
    );

    let expected = Vec::from_iter((0..7).map(|row| product(300 * row, 300 * row + 300)));
    let nested = entry::<(i32, i32, In<f32>, In<f32>, Mut<f32>)>("nested")
        .fill("each_row", "multiply_row", WarpPerElement::default())
        .fill("products", "add_product", EachWarp::default());
    let mut y = device.zeros(7).unwrap();
    run(
        &device,
        &spliced(nested),
        Grid::new(2, 64),
        (7, 300, &a, &x, &mut y),
    );
    assert_eq!(y.to_vec().unwrap(), expected);

    let indexed =
        entry::<Rows>("indexed_row_dot").fill("entries", "add_entry", EachBlock::default());
    let mut y = device.zeros(7).unwrap();
    run(
        &device,
        &spliced(indexed),
        Grid::new(7, 32),
        (300, &a, &x, &mut y),
    );
    assert_eq!(y.to_vec().unwrap(), expected);
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn a_histogram_counts_in_shared_memory() {
    let histogram = entry::<(u32, In<u8>, Mut<u32>)>("histogram")
        .fill("each_bin", "move_bin", EachBlock::default())
        .fill("each_byte", "count_byte", GridStride::default());
    let (kernel, device) = (spliced(histogram), Emulator::new());
    // With 40 bytes, most threads have no position and must still reach the barrier.
    for length in [40_u32, 3000] {
        let bytes = Vec::from_iter((0..length).map(|index| (index * index % 251) as u8));
        let (mut bins, mut expected) = (device.zeros(256).unwrap(), [0; 256]);
        bytes
            .iter()
            .for_each(|&byte| expected[usize::from(byte)] += 1);
        run(
            &device,
            &kernel,
            Grid::new(3, 96),
            (length, &device.upload(&bytes).unwrap(), &mut bins),
        );
        assert_eq!(bins.to_vec().unwrap(), expected);
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn the_state_may_be_a_struct_or_an_index() {
    let (device, host) = (Emulator::new(), values(330));
    let best = entry::<(u64, u32, In<f32>, Mut<u64>)>("best_of_thread");
    let best = spliced(
        best.fill("best_of", "keep_best", BlockStride::<Flags>::default())
            .with_block(32),
    );
    let mut positions = device.zeros(64).unwrap();
    run(
        &device,
        &best,
        Grid::new(2, 32),
        (330, 10, &device.upload(&host).unwrap(), &mut positions),
    );
    let least = (0..64).map(|thread| {
        let own = (0..10).map(|row| (thread / 32 * 10 + row) * 32 + thread % 32);
        let found = own
            .filter(|&at| at < 330)
            .min_by(|&a, &b| host[a].total_cmp(&host[b]));
        found.map_or(u64::MAX, |at| at as u64)
    });
    assert_eq!(positions.to_vec().unwrap(), Vec::from_iter(least));

    let chased =
        entry::<(u32, In<u32>, Mut<u64>)>("chased").fill("chase", "follow", EachBlock::default());
    let next = device
        .upload(&Vec::from_iter((0..100).map(|at| (at + 3) % 100)))
        .unwrap();
    let mut ends = device.zeros(4).unwrap();
    run(
        &device,
        &spliced(chased.with_block(4)),
        Grid::new(1, 4),
        (4 * 20, &next, &mut ends),
    );
    assert_eq!(ends.to_vec().unwrap(), [60, 61, 62, 63]);
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn no_load_passes_a_store_that_it_could_see() {
    let device = Emulator::new();
    for (name, declared, body) in [
        ("chain_by_arguments", "increments", "increment"),
        ("chain_by_state", "increments_next", "increment_next"),
        ("chain_by_memory", "increments_kept", "increment_kept"),
    ] {
        let chain = entry::<(u32, Mut<f32>)>(name).fill(declared, body, EachBlock::default());
        let mut y = device.zeros(21 * 32).unwrap();
        run(
            &device,
            &chain.with_block(32).bind().unwrap(),
            Grid::new(1, 32),
            (20 * 32, &mut y),
        );
        assert_eq!(
            y.to_vec().unwrap(),
            Vec::from_iter((0..21 * 32).map(|at| (at / 32) as f32)),
            "{name}"
        );
    }
}

/// One trip round the loop, on each architecture.
fn trips<A: Params>(entry: EntryPoint<A>, loaded_bytes: u32) -> Vec<Rate> {
    let check = Check::new(["sm_80", "sm_90", "sm_120"]).loaded_bytes(loaded_bytes);
    let report = check
        .run_whole(&entry.with_block(256).bind().unwrap())
        .unwrap();
    report
        .require(&Budget::new().calls(0).generic_accesses(0).spill_bytes(0))
        .unwrap();
    let assemblies = report.assemblies().iter();
    assemblies
        .map(|one| one.counts().unwrap().steady_state.unwrap())
        .collect()
}

#[test]
#[ignore = "needs the NVIDIA compiler tools"]
fn the_loops_are_deeper_than_plain_ones_and_no_longer() {
    let ours = trips(
        entry::<Sum>("sum_of_squares").fill("squares", "add_square", GridStride::default()),
        4,
    );
    for (ours, plain) in ours
        .into_iter()
        .zip(trips(entry::<Sum>("plain_sum_of_squares"), 4))
    {
        let is_shorter = ours.instructions_per_element <= plain.instructions_per_element;
        assert!(
            ours.depth >= 4.0 * plain.depth && is_shorter,
            "{ours:?} against {plain:?}"
        );
    }
    for (name, declared, body) in [
        ("row_dot", "products", "add_product"),
        ("indexed_row_dot", "entries", "add_entry"),
    ] {
        for trip in trips(
            entry::<Rows>(name).fill(declared, body, EachBlock::default()),
            8,
        ) {
            assert!(
                trip.depth >= 48.0 && trip.instructions_per_element <= 4.75,
                "{name}: {trip:?}"
            );
        }
    }
}
