//! The emulator's time and memory on saxpy, beside a plain Rust loop. After criterion's own output
//! come the ratios that `docs/emulator.md` quotes. These are CPU times and say nothing of a GPU.

mod heap;

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};
use ptx_stride::{BlockStride, Body, Device, Emulator, Flags, GridStride, In, Kernel, Launch, Mut};

use heap::peak_bytes;

const LENGTH: u32 = 1 << 24;
/// How often the two sides of a ratio are timed.
const PAIRS: usize = 21;

type Parameters = (f32, In<f32>, Mut<f32>);
type Saxpy = Kernel<u32, Parameters>;
type Measured = Option<Box<dyn FnMut()>>;

/// One launch, with its buffers made and its kernel loaded beforehand.
fn launcher(
    emulator: &Emulator,
    kernel: &Saxpy,
    length: u32,
    launch: Launch<u32>,
) -> impl FnMut() + use<> {
    let ones = vec![1.0f32; length as usize];
    let (x, mut y) = (
        emulator.upload(&ones).unwrap(),
        emulator.upload(&ones).unwrap(),
    );
    let loaded = emulator.load(kernel).unwrap();
    // SAFETY: both buffers span the range, and each position has its own elements.
    move || unsafe { loaded.launch(launch, (2.0, &x, &mut y)) }.unwrap()
}

fn plain_loop() -> impl FnMut() {
    let (x, mut y) = (vec![1.0f32; LENGTH as usize], vec![1.0f32; LENGTH as usize]);
    move || {
        let a = black_box(2.0);
        // Not `mul_add`, which is a library call on a default x86-64 target.
        for (y, x) in black_box(&mut y).iter_mut().zip(black_box(&x)) {
            *y += a * x;
        }
    }
}

/// Arithmetic that shares nothing, in 100 pieces. It shows what this host gains from a second thread.
fn independent_work(threads: usize) {
    let next = AtomicUsize::new(0);
    let work = || {
        let mut values = [0u64; 512];
        while next.fetch_add(1, Relaxed) < 100 {
            for turn in 0..10_000 {
                black_box(&mut values)
                    .iter_mut()
                    .for_each(|value| *value += turn);
            }
        }
    };
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
}

/// Times a run with criterion. Gives it back, unless the command line filters it out.
fn measure<Run: FnMut() + 'static>(
    criterion: &mut Criterion,
    name: &str,
    prepare: impl Fn() -> Run,
) -> Measured {
    let mut run = None;
    let mut group = criterion.benchmark_group("saxpy");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function(name, |bencher| {
        bencher.iter(run.get_or_insert_with(&prepare));
    });
    Some(Box::new(run?))
}

/// The median ratio of two runs' times. They take turns, since a shared machine's speed drifts.
fn ratio(over: &mut dyn FnMut(), under: &mut dyn FnMut()) -> f64 {
    let seconds = |run: &mut dyn FnMut()| {
        let start = Instant::now();
        run();
        start.elapsed().as_secs_f64()
    };
    let mut ratios = [(); PAIRS].map(|()| seconds(over) / seconds(under));
    ratios.sort_by(f64::total_cmp);
    ratios[PAIRS / 2]
}

fn main() {
    let body =
        Body::<u32, Parameters>::parse(include_str!("../tests/bodies/saxpy.ptx"), "saxpy_u32");
    let body = body.unwrap();
    let kernels = [
        ("block-stride", body.bind(BlockStride::<Flags>::default())),
        ("grid-stride", body.bind(GridStride::default())),
        ("plain-call", body.bind(GridStride::default().plain_call())),
    ];
    let all_checks = Emulator::new();
    let one_core = all_checks.clone().check_races(false).threads(1);
    let two_cores = one_core.clone().threads(2);

    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    let mut plain = measure(&mut criterion, "plain Rust", plain_loop);
    let mut summary = Vec::new();
    for (name, kernel) in kernels {
        let kernel = kernel.unwrap();
        let mut time = |setting: &str, emulator: &Emulator, length: u32, start: u32| {
            let prepare = || launcher(emulator, &kernel, length, (start..length).into());
            measure(&mut criterion, &format!("{name}/{setting}"), prepare)
        };
        let one = &mut time("one core", &one_core, LENGTH, 0);
        let two = &mut time("two cores", &two_cores, LENGTH, 0);
        let checked = &mut time("all checks", &all_checks, LENGTH, 0);
        let shifted = &mut time("all checks, from 1", &all_checks, LENGTH, 1);
        let tenth = &mut time("one core, a tenth", &one_core, LENGTH / 10, 0);
        let checked_tenth = &mut time("all checks, a tenth", &all_checks, LENGTH / 10, 0);
        let profiled = &mut time(
            "one core, profiled",
            &one_core.clone().profile(true),
            LENGTH,
            0,
        );
        let mut compare = |what: &str, over: &mut Measured, under: &mut Measured| {
            if let (Some(over), Some(under)) = (over, under) {
                summary.push(format!("{name}: {what}: {:.2}", ratio(over, under)));
            }
        };
        compare("one core / plain Rust (at most 30)", one, &mut plain);
        compare("one core / two cores (at least 1.7)", one, two);
        compare("all checks / one core (at most 5)", checked, one);
        compare("the same over a range from 1", shifted, one);
        compare("profiled / one core (at most 2)", profiled, one);
        compare("ten times the size, one core", one, tenth);
        compare("ten times the size, all checks", checked, checked_tenth);
        if checked.is_some() {
            summary.extend(memory(name, &kernel));
        }
    }
    let ceiling = ratio(&mut || independent_work(1), &mut || independent_work(2));
    summary.push(format!(
        "independent Rust threads: one core / two cores: {ceiling:.2}"
    ));
    println!("{}", summary.join("\n"));
}

fn memory(name: &str, kernel: &Saxpy) -> Vec<String> {
    let emulator = Emulator::new();
    let extra = |length: u32, launch| peak_bytes(launcher(&emulator, kernel, length, launch));
    let buffers = f64::from(LENGTH) * 8.0;
    let shares = [0, 1].map(|start| {
        let share = 1.0 + extra(LENGTH, (start..LENGTH).into()) as f64 / buffers;
        format!("{name}: all checks, from {start}, memory / buffers (at most 5): {share:.2}")
    });
    let grids = [1 << 8, 1 << 16].map(|blocks| {
        let kibibytes = extra(1 << 16, Launch::over(1 << 16).grid_length(blocks)) >> 10;
        format!("{name}: all checks, 2^16 elements on {blocks} blocks: {kibibytes} KiB")
    });
    [shares, grids].concat()
}
