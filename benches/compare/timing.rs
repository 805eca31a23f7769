//! Running the contenders on a GPU: each must give the same memory, and is timed by CUDA events.

use std::time::Duration;

use bytemuck::Pod;
use ptx_stride::cuda::Timer;
use ptx_stride::cuda::cust::{self, prelude::*};
use ptx_stride::toolchain;
use ptx_stride::{Cuda, Device as _, Kernel, Result, Size};

use super::bodies::{self, Contender, visit_bodies};
use super::operands::Operands;
use super::table::markdown;
use super::tools::{nvcc, ptxas};

/// 256 MiB of `f32`, which no GPU's cache holds.
const LENGTH: u32 = 1 << 26;
const ITERATIONS: u64 = 20;

/// Enough to tell a wrong launch from a right one, where the driver is only an emulator.
const EMULATED_LENGTH: u32 = 5000;

/// The block length of CUB Bulk, and the one that the plain loop is given.
const THREADS: u32 = 256;
const BULK_ITEMS_PER_THREAD: u32 = 2;

/// Line information leaves the code as it is, and lets the test driver find a cubin's PTX.
const PTXAS_OPTIONS: [&str; 1] = ["-lineinfo"];

pub fn report() -> Result<String> {
    let context = cust::quick_init()?;
    let gpu = Cuda::from_context(&context)?;
    let is_emulated = gpu.name().contains("emulator");
    let architecture = gpu.architecture();
    let load = |stem| -> Result<(Module, Vec<String>)> {
        let cubin = ptxas(&nvcc(stem, &architecture), &architecture, &PTXAS_OPTIONS);
        let names = toolchain::measure(&cubin, 4)?
            .into_iter()
            .map(|kernel| kernel.name);
        Ok((Module::from_cubin(&cubin, &[])?, names.collect()))
    };
    let titles = ["body", "size", "loop", "µs"];
    let mut race = Race {
        functions: nvcc("ours", &architecture),
        plain: load("plain")?,
        bulk: load("bulk")?,
        stream: Stream::new(StreamFlags::DEFAULT, None)?,
        length: if is_emulated { EMULATED_LENGTH } else { LENGTH },
        iterations: if is_emulated { 1 } else { ITERATIONS },
        expected: None,
        rows: vec![titles.map(String::from).into()],
        gpu,
    };
    visit_bodies!(race, u32);
    visit_bodies!(race, u64);

    let (name, kernels) = (race.gpu.name(), race.rows.len() - 1);
    Ok(match is_emulated {
        true => format!(
            "All {kernels} kernels agree on {name}. That is no GPU, so there are no times.\n"
        ),
        false => format!("{LENGTH} elements on {name}\n\n{}", markdown(&race.rows)),
    })
}

struct Race {
    gpu: Cuda,
    stream: Stream,
    functions: String,
    plain: (Module, Vec<String>),
    bulk: (Module, Vec<String>),
    length: u32,
    iterations: u64,
    /// What the first contender of the current body wrote.
    expected: Option<Vec<u8>>,
    rows: Vec<Vec<String>>,
}

impl Race {
    fn at_positions<S: Size + Pod, A: Operands>(&mut self, body: &str) {
        self.expected = None;
        for contender in [Contender::Plain, Contender::Bulk] {
            let outcome = self.time_theirs::<S, A>(body, contender);
            self.record::<S>(body, contender, outcome);
        }
        for contender in [Contender::GridStride, Contender::BlockStride] {
            let kernel = bodies::bind_positions::<S, A>(&self.functions, body, contender);
            self.record::<S>(body, contender, self.time_ours(&kernel));
        }
    }

    fn on_elements<S: Size, A: Operands>(&mut self, body: &str) {
        let kernel = bodies::bind_elements::<S, A>(&self.functions, body);
        self.record::<S>(body, Contender::Map, self.time_ours(&kernel));
    }

    fn record<S: Size>(
        &mut self,
        body: &str,
        contender: Contender,
        outcome: Result<(Duration, Vec<u8>)>,
    ) {
        let name = contender.name();
        let (time, written) = outcome.unwrap_or_else(|error| panic!("{body} on {name}: {error}"));
        let expected = self.expected.get_or_insert_with(|| written.clone());
        assert!(
            written == *expected,
            "{body} on {name} differs from the plain loop"
        );
        let microseconds = time.as_secs_f64() * 1e6 / self.iterations as f64;
        let size = format!("u{}", bodies::bits::<S>());
        self.rows.push(vec![
            body.to_owned(),
            size,
            name.to_owned(),
            format!("{microseconds:.1}"),
        ]);
    }

    /// The time of the launches after a first one, and the last buffer as they leave it.
    fn time<A: Operands>(
        &self,
        mut launch: impl FnMut(&mut A::Values) -> Result<()>,
    ) -> Result<(Duration, Vec<u8>)> {
        // The stencil reads two elements past its position.
        let mut values = A::make(&self.gpu, self.length + 2)?;
        let timer = Timer::on(&self.gpu, &self.stream);
        timer.time(1, || launch(&mut values))?;
        let time = timer.time(self.iterations, || launch(&mut values))?;
        Ok((time, A::written(&values)?))
    }

    fn length<S: Size>(&self) -> S {
        S::from(self.length).expect("the length fits 32 bits")
    }

    fn time_ours<S: Size, A: Operands>(
        &self,
        kernel: &Kernel<S, A>,
    ) -> Result<(Duration, Vec<u8>)> {
        let cubin = ptxas(kernel.ptx(), &self.gpu.architecture(), &PTXAS_OPTIONS);
        // SAFETY: ptxas has just made the cubin from this kernel.
        let loaded = unsafe { self.gpu.load_cubin(kernel, &cubin) }?;
        // SAFETY: each body stays inside the buffers of `time`, which waits before it drops them.
        self.time::<A>(|values| unsafe {
            loaded.enqueue(&self.stream, self.length::<S>(), A::args(values))
        })
    }

    /// CUB's host code is left out: its kernel gets the grid and the parameters that `Bulk` would give it.
    fn time_theirs<S: Size + Pod, A: Operands>(
        &self,
        body: &str,
        contender: Contender,
    ) -> Result<(Duration, Vec<u8>)> {
        let is_bulk = contender == Contender::Bulk;
        let (module, names) = if is_bulk { &self.bulk } else { &self.plain };
        let name = names
            .iter()
            .find(|name| contender.owns(name, body, bodies::bits::<S>()));
        let function = module.get_function(name.expect("the body has a kernel"))?;
        let blocks = if is_bulk {
            self.length.div_ceil(THREADS * BULK_ITEMS_PER_THREAD)
        } else {
            let multiprocessors = Device::get_device(self.gpu.ordinal())?
                .get_attribute(cust::device::DeviceAttribute::MultiprocessorCount)?;
            multiprocessors as u32
                * function.max_active_blocks_per_multiprocessor(THREADS.into(), 0)?
        };
        let length = self.length::<S>();
        self.time::<A>(|values| {
            // Every scalar comes before a pointer, so each operand takes eight bytes of Bulk's closure.
            let words = A::words(values);
            let passed = if is_bulk { &words[..1] } else { &words[..] };
            let mut parameters = vec![(&raw const length).cast_mut().cast()];
            parameters.extend(
                passed
                    .iter()
                    .map(|word| std::ptr::from_ref(word).cast_mut().cast()),
            );
            // SAFETY: the parameters are the kernel's, and otherwise as in `time_ours`.
            Ok(unsafe {
                self.stream
                    .launch(&function, blocks, THREADS, 0, &parameters)
            }?)
        })
    }
}
