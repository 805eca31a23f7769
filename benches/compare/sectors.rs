//! The sectors that each contender touches, from the emulator's profile of a launch.

use std::collections::BTreeMap;

use ptx_stride::emulator::{Argument, Module};
use ptx_stride::{Device, Emulator, Kernel, Result, Size, Source};

use super::bodies::{Contender, visit_bodies};
use super::launches::{BULK_ITEMS_PER_THREAD, Launches, Meter, Run, THREADS};
use super::operands::Operands;
use super::tools::nvcc;

/// With one multiprocessor this fills the device, so that our loops launch as they do over long ranges.
const LENGTH: u32 = 1 << 15;
const PLAIN_BLOCKS: u32 = 8;

/// The emulator runs PTX, so one architecture stands for all.
const ARCHITECTURE: &str = "sm_75";

/// The 32-byte sectors of global loads and stores, for 32 positions that are counted in 32 bits.
pub struct Sectors(BTreeMap<(&'static str, Contender), f64>);

impl Sectors {
    pub fn new() -> Self {
        let emulator = Emulator::new()
            .without_checks()
            .multiprocessors(1)
            .profile(true);
        let load = |stem| {
            let source = Source::new(stem, &*nvcc(stem, ARCHITECTURE).ptx);
            source
                .and_then(|source| emulator.load_module(&source))
                .expect("the module loads")
        };
        let profiler = Profiler {
            plain: load("plain"),
            bulk: load("bulk"),
            emulator,
        };
        let mut launches = Launches::new(profiler, nvcc("ours", ARCHITECTURE).ptx, LENGTH);
        visit_bodies!(launches, u32);
        visit_bodies!(launches, ordinary);
        let figures = launches.figures.into_iter();
        Self(
            figures
                .map(|(run, sectors)| ((run.body, run.contender), sectors))
                .collect(),
        )
    }

    pub fn get(&self, body: &'static str, contender: Contender) -> Option<f64> {
        self.0.get(&(body, contender)).copied()
    }
}

struct Profiler {
    emulator: Emulator,
    plain: Module,
    bulk: Module,
}

impl Profiler {
    fn last_launch(&self) -> f64 {
        let profile = self
            .emulator
            .take_profile()
            .expect("a launch has a profile");
        let sectors = profile.global_loads.sectors + profile.global_stores.sectors;
        sectors as f64 * 32.0 / f64::from(LENGTH)
    }
}

impl Meter for Profiler {
    type Device = Emulator;

    fn device(&self) -> &Emulator {
        &self.emulator
    }

    fn ours<S: Size, A: Operands<Emulator>>(
        &self,
        kernel: &Kernel<S, A>,
        length: S,
        values: &mut A::Values,
    ) -> Result<f64> {
        let loaded = self.emulator.load(kernel)?;
        // SAFETY: the emulator checks every access.
        unsafe { loaded.launch(length, A::args(values)) }?;
        Ok(self.last_launch())
    }

    fn theirs(&self, run: &Run, length: u32, parameters: &[Vec<u8>]) -> Result<f64> {
        let (module, blocks) = match run.contender {
            Contender::Bulk => (&self.bulk, length.div_ceil(THREADS * BULK_ITEMS_PER_THREAD)),
            _ => (&self.plain, PLAIN_BLOCKS),
        };
        let name = (module.entry_names()).find(|name| run.contender.owns(name, run.body, run.bits));
        let entry = module.entry(name.expect("the body has a kernel"))?;
        let arguments: Vec<_> = parameters
            .iter()
            .map(|bytes| Argument::bytes(bytes))
            .collect();
        entry.launch([blocks, 1, 1], [THREADS, 1, 1], 0, &arguments)?;
        Ok(self.last_launch())
    }
}
