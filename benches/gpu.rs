//! Bytes per second of each loop, width and flag on the first GPU, by CUDA events, beside a
//! device-to-device copy. Each kernel computes `y = 2x` in `f32`, so it moves the bytes that the copy does.
//! Then come the kernels of [`stream`].
//!
//! `cargo bench --features gpu --bench gpu`. Under `cargo test`, each case runs once and is checked.

#[cfg(not(feature = "gpu"))]
fn main() {
    println!("No figures: this benchmark needs a GPU and `--features gpu`.");
}

#[cfg(feature = "gpu")]
fn main() -> ptx_stride::Result<()> {
    use ptx_stride::{Cuda, Device};

    let has = |flag: &str| std::env::args().any(|argument| argument == flag);
    let is_measuring = has("--bench") && !has("--test");
    match Cuda::new(0) {
        Ok(gpu) if is_measuring && gpu.name().contains("emulator") => {
            println!("No figures: the device is not a GPU, but {}.", gpu.name());
        }
        Ok(gpu) => loops::run(&gpu, if is_measuring { 28 } else { 16 })?,
        Err(error) if is_measuring => println!("No figures: {error}"),
        // A smoke run that ran nothing has not passed.
        Err(error) => return Err(error),
    }
    Ok(())
}

#[cfg(feature = "gpu")]
mod stream;

#[cfg(feature = "gpu")]
mod loops {
    use std::time::Duration;

    use criterion::{Criterion, SamplingMode, Throughput};
    use ptx_stride::cuda::Timer;
    use ptx_stride::*;

    type Floats = Buffer<Cuda, f32>;
    type Scale<S, Y> = Kernel<S, (f32, In<f32>, Y)>;
    /// Times some iterations of `y = factor·x`.
    type Time = dyn Fn(&Timer<'_>, u64, &Floats, &mut Floats) -> Result<Duration>;

    struct Case {
        name: String,
        factor: f32,
        time: Box<Time>,
    }

    fn case<S: Size + 'static, Y: Param + 'static>(
        gpu: &Cuda,
        name: &str,
        kernel: Result<Scale<S, Y>>,
    ) -> Result<Case>
    where
        for<'a> &'a mut Floats: Arg<Cuda, Y>,
    {
        let (loaded, factor) = (gpu.load(&kernel?)?, 2.0);
        Ok(Case {
            name: format!("{name}/u{}", 8 * size_of::<S>()),
            factor,
            time: Box::new(move |timer, iterations, x, y| {
                let length = S::from(x.len()).expect("every length fits 32 bits");
                // SAFETY: position `i` touches only element `i`, threads that share a position store the
                // same value, and the buffers are borrowed until `time` has waited.
                timer.time(iterations, || unsafe {
                    loaded.enqueue(timer.stream(), length, (factor, x, &mut *y))
                })
            }),
        })
    }

    fn cases<S: Size + 'static>(gpu: &Cuda) -> Result<[Case; 10]> {
        let bits = 8 * size_of::<S>();
        let part = if bits == 32 { "wide" } else { "lo" };
        let ptx = format!(
            ".func scale(.reg .b{bits} i, .reg .f32 a, .reg .b64 x, .reg .b64 y) {{
                .reg .f32 %value;
                mad.{part}.u{bits} x, i, 4, x;
                mad.{part}.u{bits} y, i, 4, y;
                ld.f32 %value, [x];
                mul.f32 %value, %value, a;
                st.f32 [y], %value;
            }}
            .func (.reg .f32 y) times(.reg .f32 a, .reg .f32 x) {{ mul.f32 y, x, a; }}"
        );
        let scale = Body::<S, (f32, In<f32>, Mut<f32>)>::parse(&ptx, "scale")?;
        let times = MapBody::<S, (f32, In<f32>, Out<f32>)>::parse(&ptx, "times")?;
        let add = |name, kernel| case::<S, Mut<f32>>(gpu, name, kernel);
        Ok([
            case::<S, Out<f32>>(gpu, "map", times.bind(Map::default()))?,
            add("for-each", scale.bind(ForEach::default()))?,
            add("grid-stride", scale.bind(GridStride::default()))?,
            add("block-stride", scale.bind(BlockStride::<Flags>::default()))?,
            add(
                "block-stride-divisible",
                scale.bind(BlockStride::<Flags<true>>::default()),
            )?,
            add(
                "block-stride-no-full-cover",
                scale.bind(BlockStride::<Flags<false, false>>::default()),
            )?,
            add(
                "block-stride-both-flags",
                scale.bind(BlockStride::<Flags<true, false>>::default()),
            )?,
            add("warp-per-element", scale.bind(WarpPerElement::default()))?,
            // One block and one warp: any more would repeat the work.
            add("each-block", scale.bind(EachBlock::default()))?,
            add(
                "each-warp",
                scale.bind(EachWarp::default().block_length(32)),
            )?,
        ])
    }

    /// Every second power of two from 2¹⁶ elements to `last_power`.
    pub fn run(gpu: &Cuda, last_power: u32) -> Result<()> {
        let mut all = vec![Case {
            name: "copy".to_owned(),
            factor: 1.0,
            time: Box::new(|timer, iterations, x, y| timer.time_copy(iterations, x, y)),
        }];
        all.extend(cases::<u32>(gpu)?);
        all.extend(cases::<u64>(gpu)?);

        println!("On {}", gpu.name());
        let timer = Timer::new(gpu);
        let mut criterion = Criterion::default()
            .sample_size(10)
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1))
            .configure_from_args();
        for power in (16..=last_power).step_by(2) {
            let elements: Vec<f32> = (1..=1_u32 << power).map(|i| i as f32).collect();
            let x = gpu.upload(&elements)?;
            let mut group = criterion.benchmark_group(format!("2^{power}"));
            group.throughput(Throughput::Bytes(2 * size_of_val(&*elements) as u64));
            group.sampling_mode(SamplingMode::Flat);
            for Case { name, factor, time } in &all {
                let (mut y, mut has_run) = (gpu.zeros(elements.len())?, false);
                group.bench_function(name, |bencher| {
                    has_run = true;
                    bencher.iter_custom(|iterations| time(&timer, iterations, &x, &mut y).unwrap());
                });
                let expected = elements.iter().map(|x| factor * x);
                assert!(
                    !has_run || expected.eq(y.to_vec()?),
                    "{name} gave wrong values"
                );
            }
        }
        super::stream::run(gpu, &mut criterion, 1 << (last_power - 2))?;
        criterion.final_summary();
        Ok(())
    }
}
