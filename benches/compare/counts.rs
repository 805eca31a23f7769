//! Building every contender for an architecture, and counting its machine code.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use ptx_stride::toolchain::{self, Measurement};
use ptx_stride::{Kernel, Params, Size};

use super::bodies::{self, BODIES, Contender, visit_bodies};
use super::tools::{nvcc, ptxas};

pub const ARCHITECTURES: [&str; 4] = ["sm_75", "sm_80", "sm_90", "sm_120"];
pub const WIDTHS: [u32; 2] = [32, 64];

#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// For each element.
    pub instructions: f64,
    pub bytes_in_flight: u64,
    pub registers: u32,
    pub spill_bytes: u64,
}

/// Everything that was built for one architecture.
pub struct Counts {
    pub architecture: &'static str,
    figures: BTreeMap<(&'static str, Contender, u32), Figures>,
    /// From the C++ source to a cubin with all of a contender's kernels.
    pub build_times: BTreeMap<Contender, Duration>,
}

impl Counts {
    pub fn new(architecture: &'static str) -> Self {
        let mut counts = Self {
            architecture,
            figures: BTreeMap::new(),
            build_times: BTreeMap::new(),
        };
        let start = Instant::now();
        let functions = nvcc("ours", architecture);
        let compile_time = start.elapsed();
        for contender in [
            Contender::Map,
            Contender::BlockStride,
            Contender::GridStride,
        ] {
            counts.add_ours(contender, &functions, compile_time);
        }
        counts.add_theirs("plain", Contender::Plain);
        counts.add_theirs("bulk", Contender::Bulk);
        // From sm_80 on, Transform moves its data by asynchronous copies, which this count misjudges.
        if architecture == "sm_75" {
            counts.add_theirs("transform", Contender::Transform);
        }
        counts
    }

    pub fn get(&self, body: &'static str, contender: Contender, bits: u32) -> Option<Figures> {
        self.figures.get(&(body, contender, bits)).copied()
    }

    /// What all the kernels spill together.
    pub fn spill_bytes(&self) -> u64 {
        self.figures
            .values()
            .map(|figures| figures.spill_bytes)
            .sum()
    }

    /// A contender's instructions for each of CUB Bulk's.
    pub fn ratio(&self, body: &'static str, contender: Contender, bits: u32) -> Option<f64> {
        let [ours, bulk] = [contender, Contender::Bulk].map(|c| self.get(body, c, bits));
        Some(ours?.instructions / bulk?.instructions)
    }

    /// The ratio of the better of our two loops that, like Bulk, are counted with their prologue.
    pub fn best_ratio(&self, body: &'static str, bits: u32) -> f64 {
        let ratios = [Contender::Map, Contender::BlockStride].map(|c| self.ratio(body, c, bits));
        ratios.into_iter().flatten().fold(f64::NAN, f64::min)
    }

    /// The geometric mean of that over the bodies other than saxpy, which the loops were tuned on.
    pub fn mean_ratio(&self, bits: u32) -> f64 {
        let ratios = BODIES[1..].iter().map(|body| self.best_ratio(body, bits));
        ratios
            .product::<f64>()
            .powf(1.0 / (BODIES.len() - 1) as f64)
    }

    fn add_ours(&mut self, contender: Contender, functions: &str, compile_time: Duration) {
        let start = Instant::now();
        let mut module = Module {
            contender,
            functions,
            ptx: String::new(),
            shared_lines: BTreeSet::new(),
            entries: Vec::new(),
        };
        visit_bodies!(module, u32);
        visit_bodies!(module, u64);
        let cubin = ptxas(&module.ptx, self.architecture, &[]);
        self.build_times
            .insert(contender, compile_time + start.elapsed());

        let measurements = measure(&cubin);
        for (body, bits, entry) in module.entries {
            let found = measurements.iter().find(|kernel| kernel.name == entry);
            self.add(
                body,
                contender,
                bits,
                found.expect("the entry is in the cubin"),
            );
        }
    }

    fn add_theirs(&mut self, stem: &str, contender: Contender) {
        let start = Instant::now();
        let cubin = ptxas(&nvcc(stem, self.architecture), self.architecture, &[]);
        self.build_times.insert(contender, start.elapsed());
        for kernel in measure(&cubin) {
            for (body, bits) in BODIES
                .into_iter()
                .flat_map(|b| WIDTHS.map(|bits| (b, bits)))
            {
                if contender.owns(&kernel.name, body, bits) {
                    self.add(body, contender, bits, &kernel);
                }
            }
        }
    }

    fn add(&mut self, body: &'static str, contender: Contender, bits: u32, kernel: &Measurement) {
        let rate = match contender.is_steady() {
            true => kernel.counts.steady_state,
            false => kernel.counts.pass,
        };
        let rate = rate.unwrap_or_else(|| panic!("{} has no such count", kernel.name));
        let figures = Figures {
            instructions: rate.instructions_per_element * f64::from(bodies::stored_bytes(body))
                / f64::from(COUNTED_BYTES),
            bytes_in_flight: rate.bytes_in_flight,
            registers: kernel.resources.registers,
            spill_bytes: kernel.resources.spill_bytes,
        };
        let earlier = self.figures.insert((body, contender, bits), figures);
        assert!(
            earlier.is_none(),
            "{contender:?} has two kernels for {body}"
        );
    }
}

/// One cubin has elements of several sizes, so it is counted for this many stored bytes and then scaled.
const COUNTED_BYTES: u32 = 4096;

fn measure(cubin: &[u8]) -> Vec<Measurement> {
    toolchain::measure(cubin, COUNTED_BYTES).expect("the cubin can be disassembled")
}

/// The kernels of one of our loops in one module, as each other contender has them.
struct Module<'a> {
    contender: Contender,
    functions: &'a str,
    ptx: String,
    /// The header and the tables of the maths library, which several kernels bring along.
    shared_lines: BTreeSet<String>,
    entries: Vec<(&'static str, u32, String)>,
}

impl Module<'_> {
    fn at_positions<S: Size, A: Params>(&mut self, body: &'static str) {
        if self.contender != Contender::Map {
            self.push(
                body,
                bodies::bind_positions::<S, A>(self.functions, body, self.contender),
            );
        }
    }

    fn on_elements<S: Size, A: Params>(&mut self, body: &'static str) {
        if self.contender == Contender::Map {
            self.push(body, bodies::bind_elements::<S, A>(self.functions, body));
        }
    }

    fn push<S: Size, A>(&mut self, body: &'static str, kernel: Kernel<S, A>) {
        let shared = [".version", ".target", ".address_size", ".global"];
        for line in kernel.ptx().split_inclusive('\n') {
            let is_shared = shared.iter().any(|start| line.starts_with(start));
            if !is_shared || self.shared_lines.insert(line.to_owned()) {
                self.ptx += line;
            }
        }
        self.entries
            .push((body, bodies::bits::<S>(), kernel.entry().to_owned()));
    }
}
