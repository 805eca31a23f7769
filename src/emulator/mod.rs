//! A device that runs PTX on the host, and catches what a GPU lets pass.
//!
//! An [`Emulator`] is a [`Device`], so bound kernels load and launch on it as on a GPU. The other
//! types here run any whole kernel, with no loop bound around it:
//!
//! ```
//! use ptx_stride::emulator::Argument;
//! use ptx_stride::{Device, Emulator, Source};
//!
//! let source = Source::new("squares.ptx", "
//!     .entry squares(.param .u64 out) {
//!         .reg .b32 %thread, %square;
//!         .reg .b64 %at;
//!         ld.param.u64 %at, [out];
//!         mov.u32 %thread, %tid.x;
//!         mul.lo.u32 %square, %thread, %thread;
//!         mad.wide.u32 %at, %thread, 4, %at;
//!         st.global.u32 [%at], %square;
//!     }")?;
//! let emulator = Emulator::new();
//! let squares = emulator.load_module(&source)?.entry("squares")?;
//! let mut out = emulator.zeros::<u32>(4)?;
//! squares.launch([1, 1, 1], [4, 1, 1], 0, &[Argument::writable(&mut out)])?;
//! assert_eq!(out.to_vec()?, [0, 1, 4, 9]);
//!
//! let overrun = squares.launch([1, 1, 1], [5, 1, 1], 0, &[Argument::writable(&mut out)]);
//! assert!(overrun.unwrap_err().to_string().contains("offset 16 of argument 1"));
//! # Ok::<(), ptx_stride::Error>(())
//! ```

mod argument;
mod decode;
mod lanes;
mod link;
mod memory;
mod module;
mod number;
mod program;
mod races;
mod run;

use std::fmt;
use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use argument::Argument;
pub use module::{Entry, Module, Parameter};

use crate::backend::{Backend, Image, Zeroed};
use crate::{Device, Result, Source};
use memory::{AddressSpace, HostMemory};

/// Runs PTX on the host, a warp at a time, and checks what it does.
///
/// Bounds, alignment, read-only buffers, deadlocks and the budgets are always checked. Three more
/// checks are on unless they are turned off.
///
/// A clone shares its original's memory, so one buffer serves under different settings. A kernel
/// keeps the settings of the emulator that loaded it.
#[derive(Clone)]
pub struct Emulator {
    space: Arc<AddressSpace>,
    settings: Settings,
}

type Printer = dyn Fn(&str) + Send + Sync;
/// Takes the blocks that have ended, and the blocks in all.
type Progress = dyn Fn(u64, u64) + Send + Sync;

#[derive(Clone)]
struct Settings {
    races: bool,
    unwritten_reads: bool,
    participation: bool,
    instruction_budget: Option<u64>,
    stack_budget: u64,
    threads: usize,
    /// Rising, and each once.
    only_blocks: Option<Arc<[u64]>>,
    print: Arc<Printer>,
    progress: Option<Arc<Progress>>,
}

impl Emulator {
    /// An emulator with memory of its own, and every check on.
    pub fn new() -> Self {
        Self {
            space: Arc::new(AddressSpace::new()),
            settings: Settings {
                races: true,
                unwritten_reads: true,
                participation: true,
                instruction_budget: None,
                stack_budget: 1 << 20,
                threads: usize::MAX,
                only_blocks: None,
                // A closed pipe is no fault of the kernel's.
                print: Arc::new(|text| drop(std::io::stdout().write_all(text.as_bytes()))),
                progress: None,
            },
        }
    }

    /// Whether to report data races, and `ld.global.nc` of memory that the launch writes.
    ///
    /// With this check, one host thread runs the blocks in order, and every run gives the same
    /// result. Without it, blocks run in parallel.
    #[must_use]
    pub fn check_races(mut self, on: bool) -> Self {
        self.settings.races = on;
        self
    }

    /// Whether to report reads of shared or local memory that was never written.
    #[must_use]
    pub fn check_unwritten_reads(mut self, on: bool) -> Self {
        self.settings.unwritten_reads = on;
        self
    }

    /// Whether every thread of a block must reach the same barrier, and every lane in a `.sync`
    /// mask must come. Without this check, nothing waits for a thread that has exited, as on a GPU.
    #[must_use]
    pub fn check_participation(mut self, on: bool) -> Self {
        self.settings.participation = on;
        self
    }

    /// Turns off the three checks that can be.
    #[must_use]
    pub fn without_checks(self) -> Self {
        self.check_races(false)
            .check_unwritten_reads(false)
            .check_participation(false)
    }

    /// Stops a kernel once one block has run about this many instructions. Lanes that run an
    /// instruction together count once. `printf`, `malloc` and large frames count by their size.
    ///
    /// Without this setting the budget is 2²⁹, and an instruction whose lanes the emulator has to take
    /// one by one counts for each of them. An endless loop then stops within a minute or so.
    #[must_use]
    pub fn instruction_budget(mut self, instructions: u64) -> Self {
        self.settings.instruction_budget = Some(instructions);
        self
    }

    /// Stops a kernel once one thread's calls need more than this: their local memory, 8 bytes for
    /// each register and 64 for each call. The default is 1 MiB, and more than 512 MiB counts as that.
    #[must_use]
    pub fn stack_budget(mut self, bytes: usize) -> Self {
        self.settings.stack_budget = (bytes as u64).min(512 << 20);
        self
    }

    /// Runs blocks on at most this many host threads, and at least one. The default is all of the
    /// current rayon pool. It matters only with the race check off.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = threads.max(1);
        self
    }

    /// Runs only these blocks of each grid, numbered with x fastest. That makes the far end of a
    /// huge range quick to test. A launch whose grid lacks one of them is refused.
    #[must_use]
    pub fn only_blocks(mut self, blocks: impl IntoIterator<Item = u64>) -> Self {
        let blocks: std::collections::BTreeSet<u64> = blocks.into_iter().collect();
        self.settings.only_blocks = Some(blocks.into_iter().collect());
        self
    }

    /// Passes the text of each `printf` to a function, and not to standard output.
    #[must_use]
    pub fn on_print(mut self, print: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.settings.print = Arc::new(print);
        self
    }

    /// Tells a function, now and then, how many blocks have ended and of how many.
    #[cfg(feature = "cli")]
    #[must_use]
    pub(crate) fn on_progress(
        mut self,
        progress: impl Fn(u64, u64) + Send + Sync + 'static,
    ) -> Self {
        self.settings.progress = Some(Arc::new(progress));
        self
    }

    /// Loads a module as it is, to launch its kernels unbound.
    ///
    /// # Errors
    /// If the source is not PTX, or its variables cannot be allocated or initialised.
    pub fn load_module(&self, source: &Source) -> Result<Module> {
        Module::load(self, source)
    }
}

impl Default for Emulator {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Emulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emulator")
            .field("check_races", &self.settings.races)
            .field("check_unwritten_reads", &self.settings.unwritten_reads)
            .field("check_participation", &self.settings.participation)
            .finish_non_exhaustive()
    }
}

impl Backend for Emulator {
    type Memory = HostMemory;
    type Function = Entry;

    fn allocate(&self, bytes: Zeroed) -> Result<HostMemory> {
        self.space.allocate(bytes.0 as u64, None)
    }

    fn compile(&self, image: &Image<'_>) -> Result<Entry> {
        self.load_module(image.ptx)?.entry(image.entry)
    }
}

impl Device for Emulator {
    fn name(&self) -> String {
        "the ptx-stride emulator (on the CPU)".to_owned()
    }
}

/// Nothing that is kept under a lock here can be left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
