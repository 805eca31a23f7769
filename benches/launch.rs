//! The host's time for one launch beside cust's bare `launch!`, on a driver that does nothing.
//!
//! `scripts/with-test-driver cargo bench --features cuda --bench launch`. It fails if a launch is over
//! its budget. Under `cargo test`, each case runs once.

#[cfg(feature = "cuda")]
#[path = "../tests/cuda/control.rs"]
mod control;

const USAGE: &str = "scripts/with-test-driver cargo bench --features cuda --bench launch";

#[cfg(not(feature = "cuda"))]
fn main() {
    println!("No figures: run `{USAGE}`.");
}

#[cfg(feature = "cuda")]
fn main() -> ptx_stride::Result<()> {
    match control::TestDriver::open() {
        Some(driver) => launches::run(&driver)?,
        None => println!("No figures: this needs a driver that does nothing. Run `{USAGE}`."),
    }
    Ok(())
}

#[cfg(feature = "cuda")]
mod launches {
    use std::hint::black_box;
    use std::time::{Duration, Instant};

    use criterion::Criterion;
    use cust::prelude::*;
    use ptx_stride::cuda::cust;
    use ptx_stride::{
        BlockStride, Body, Cuda, Device as _, Flags, GridStride, In, Map, MapBody, Mut, Result,
    };

    use crate::control::TestDriver;

    /// What a launch may cost over `launch!`.
    const BUDGET_NANOSECONDS: f64 = 100.0;
    const LENGTH: u32 = 1_000_003;
    /// Fewer launches than this are too quick for the clock.
    const SHORTEST_SAMPLE: u64 = 1000;

    const SAXPY: &str = include_str!("../tests/bodies/saxpy.ptx");
    const BARE: &str = ".version 7.0
        .target sm_75
        .address_size 64
        .visible .entry saxpy(.param .u32 n, .param .f32 a, .param .u64 x, .param .u64 y) { ret; }";

    type Saxpy = (f32, In<f32>, Mut<f32>);

    struct Race {
        criterion: Criterion,
        /// Nanoseconds a launch in each case's quickest sample, which other processes disturbed least.
        best: Vec<(String, f64)>,
    }

    impl Race {
        fn add<E: std::fmt::Debug>(
            &mut self,
            name: &str,
            mut launch: impl FnMut(u32) -> Result<(), E>,
        ) {
            let mut best = f64::INFINITY;
            self.criterion.bench_function(name, |bencher| {
                bencher.iter_custom(|iterations| {
                    let start = Instant::now();
                    (0..iterations).for_each(|_| launch(black_box(LENGTH)).unwrap());
                    let time = start.elapsed();
                    if iterations >= SHORTEST_SAMPLE {
                        best = best.min(time.as_secs_f64() * 1e9 / iterations as f64);
                    }
                    time
                });
            });
            if best.is_finite() {
                self.best.push((name.to_owned(), best));
            }
        }

        fn judge(&self) {
            let Some((_, bare)) = self.best.iter().find(|(name, _)| name == "cust") else {
                return;
            };
            println!(
                "{:32} {:>8} {:>14}",
                "quickest sample", "ns", "ns over cust"
            );
            for (name, time) in &self.best {
                println!("{name:32} {time:8.1} {:14.1}", time - bare);
            }
            let is_within = self
                .best
                .iter()
                .all(|(_, time)| time - bare <= BUDGET_NANOSECONDS);
            assert!(
                is_within,
                "a launch costs more than {BUDGET_NANOSECONDS} ns over cust's"
            );
        }
    }

    pub fn run(driver: &TestDriver) -> Result<()> {
        let context = cust::quick_init()?;
        let (gpu, stream) = (
            Cuda::from_context(&context)?,
            Stream::new(StreamFlags::DEFAULT, None)?,
        );
        let module = Module::from_ptx(BARE, &[])?;
        let bare = module.get_function("saxpy")?;
        let body = Body::<u32, Saxpy>::parse(SAXPY, "saxpy_u32")?;
        let map = MapBody::<u32, Saxpy>::parse(SAXPY, "axpy")?.bind(Map::default())?;
        let (x, mut y) = (gpu.zeros(LENGTH as usize)?, gpu.zeros(LENGTH as usize)?);
        let cust_x = DeviceBuffer::<f32>::zeroed(LENGTH as usize)?;
        let mut cust_y = DeviceBuffer::<f32>::zeroed(LENGTH as usize)?;

        driver.set("idle=true");
        let mut race = Race {
            criterion: Criterion::default()
                .warm_up_time(Duration::from_millis(300))
                .measurement_time(Duration::from_secs(2))
                .configure_from_args(),
            best: Vec::new(),
        };
        // SAFETY: the driver runs no kernel.
        race.add("cust", |length| unsafe {
            let (x, y) = (cust_x.as_device_ptr(), cust_y.as_device_ptr());
            launch!(bare<<<length.div_ceil(256), 256, 0, stream>>>(length, 2.0_f32, x, y))
        });
        for (name, kernel) in [
            ("grid-stride", body.bind(GridStride::default())?),
            ("block-stride", body.bind(BlockStride::<Flags>::default())?),
            ("map", map.clone()),
        ] {
            let loaded = gpu.load(&kernel)?;
            // SAFETY: as above.
            race.add(&format!("{name}/Buffer"), |length| unsafe {
                loaded.enqueue(&stream, length, (2.0, &x, &mut y))
            });
            // SAFETY: as above.
            race.add(&format!("{name}/DeviceBuffer"), |length| unsafe {
                loaded.enqueue(&stream, length, (2.0, &cust_x, &mut cust_y))
            });
        }
        let map = gpu.load(&map)?;
        gpu.scope(&stream, |scope| {
            let (x, y) = (&x, scope.lend(&mut cust_y)?);
            race.add("map/Scope::map", |length| {
                scope.map(&map, length, (2.0, x, y))
            });
            Ok(())
        })?;
        race.criterion.final_summary();
        race.judge();
        Ok(())
    }
}
