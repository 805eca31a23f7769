//! The five kernels of the STREAM kind in `f64`, and a sum and a dot product in `f32`.

use std::time::Duration;

use bytemuck::Pod;
use criterion::{Criterion, SamplingMode, Throughput};
use ptx_stride::cuda::Timer;
use ptx_stride::*;

const FACTOR: f64 = 3.0;

/// Each kernel sets `%r` from `a` and the elements `%x` and `%y`.
type Elementwise = (&'static str, &'static str, fn(f64, f64) -> f64);

const ELEMENTWISE: [Elementwise; 4] = [
    ("copy", "mov.f64 %r, %x;", |x, _| x),
    ("scale", "mul.f64 %r, a, %x;", |x, _| FACTOR * x),
    ("add", "add.f64 %r, %x, %y;", |x, y| x + y),
    ("triad", "fma.rn.f64 %r, a, %y, %x;", |x, y| x + FACTOR * y),
];

/// Small integers, so that every product is exact.
fn elements(length: u32, modulus: u32) -> impl Iterator<Item = u8> + Clone {
    (0..length).map(move |index| (index % modulus) as u8)
}

/// The PTX that declares `%x` and `%y` and loads those of them that `work` reads, and how many that is.
fn loads(work: &str, bytes: usize) -> (String, usize) {
    let read: Vec<char> = ['x', 'y']
        .into_iter()
        .filter(|name| work.contains(&format!("%{name}")))
        .collect();
    let bits = 8 * bytes;
    let load =
        |name| format!("mad.wide.u32 {name}, i, {bytes}, {name}; ld.f{bits} %{name}, [{name}];");
    let loads: String = read.iter().map(load).collect();
    (format!(".reg .f{bits} %x, %y; {loads}"), read.len())
}

/// Says whether the case ran, which a filter can prevent.
fn measure(
    criterion: &mut Criterion,
    name: &str,
    bytes: usize,
    mut time: impl FnMut(u64) -> Result<Duration>,
) -> bool {
    let (mut group, mut has_run) = (criterion.benchmark_group("stream"), false);
    group.throughput(Throughput::Bytes(bytes as u64));
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function(name, |bencher| {
        has_run = true;
        bencher.iter_custom(|iterations| time(iterations).unwrap());
    });
    has_run
}

pub fn run(gpu: &Cuda, criterion: &mut Criterion, length: u32) -> Result<()> {
    let (xs, ys) = (
        elements(length, 7).map(f64::from),
        elements(length, 5).map(f64::from),
    );
    let (x, y) = (
        gpu.upload(&Vec::from_iter(xs.clone()))?,
        gpu.upload(&Vec::from_iter(ys.clone()))?,
    );
    let timer = Timer::new(gpu);
    for (name, work, formula) in ELEMENTWISE {
        let (loads, inputs) = loads(work, 8);
        let ptx = format!(
            ".func f(.reg .b32 i, .reg .f64 a, .reg .b64 x, .reg .b64 y, .reg .b64 z) {{
                .reg .f64 %r; {loads} {work}
                mad.wide.u32 z, i, 8, z; st.f64 [z], %r;
            }}"
        );
        let body = Body::<u32, (f64, In<f64>, In<f64>, Mut<f64>)>::parse(ptx, "f")?;
        let (kernel, mut z) = (
            gpu.load(&body.bind(ForEach::default())?)?,
            gpu.zeros(x.len())?,
        );
        let has_run = measure(
            criterion,
            &format!("{name}/f64"),
            (inputs + 1) * 8 * x.len(),
            |iterations| {
                // SAFETY: position `i` touches only element `i`, and the buffers are borrowed until `time` has waited.
                timer.time(iterations, || unsafe {
                    kernel.enqueue(timer.stream(), length, (FACTOR, &x, &y, &mut z))
                })
            },
        );
        let expected = xs.clone().zip(ys.clone()).map(|(x, y)| formula(x, y));
        assert!(
            !has_run || expected.eq(z.to_vec()?),
            "{name} gave wrong values"
        );
    }
    reduction::<f64>(gpu, criterion, length, true)?;
    reduction::<f32>(gpu, criterion, length, false)?;
    reduction::<f32>(gpu, criterion, length, true)
}

/// The sum of `x`, or of `x·y`.
fn reduction<T: Pod + From<u8> + Into<f64>>(
    gpu: &Cuda,
    criterion: &mut Criterion,
    length: u32,
    is_dot: bool,
) -> Result<()> {
    let (bytes, bits) = (size_of::<T>(), 8 * size_of::<T>());
    let (name, work) = match is_dot {
        true => (format!("dot/f{bits}"), format!("mul.f{bits} r, %x, %y;")),
        false => (format!("sum/f{bits}"), format!("mov.f{bits} r, %x;")),
    };
    let (loads, inputs) = loads(&work, bytes);
    let ptx = format!(
        ".func (.reg .f{bits} r) f(.reg .b32 i, .reg .b64 x, .reg .b64 y) {{ {loads} {work} }}"
    );
    let kernel =
        gpu.load(&ReduceBody::<u32, (In<T>, In<T>), T>::parse(ptx, "f")?.bind(Reduce::sum())?)?;

    let (xs, ys) = (elements(length, 7), elements(length, 5));
    let (x, y) = (
        gpu.upload(&Vec::from_iter(xs.clone().map(T::from)))?,
        gpu.upload(&Vec::from_iter(ys.clone().map(T::from)))?,
    );
    let (stream, mut total) = (gpu.new_stream()?, gpu.zeros::<T>(1)?);
    let timer = Timer::on_stream(gpu, &stream);
    let has_run = measure(criterion, &name, inputs * bytes * x.len(), |iterations| {
        gpu.scope_on(&stream, |scope| {
            let total = scope.lend(&mut total)?;
            timer.time(iterations, || {
                scope.reduce_into(&kernel, length, (&x, &y), total)
            })
        })
    });
    let exact: u64 = xs
        .zip(ys)
        .map(|(x, y)| u64::from(if is_dot { x * y } else { x }))
        .sum();
    let error = total.to_vec()?[0].into() / exact as f64 - 1.0;
    assert!(!has_run || error.abs() < 1e-5, "{name} gave a wrong value");
    Ok(())
}
