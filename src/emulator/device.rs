//! The emulator as users set it up.

use std::fmt;
use std::sync::Arc;

use super::locking::lock;
use super::memory::AddressSpace;
use super::profile::Profile;
use super::settings::Settings;
use super::warning::Warning;

/// Runs PTX on the host, a warp at a time, and checks what it does.
///
/// Bounds, alignment, read-only buffers, deadlocks and the budgets are always checked. Three more
/// checks are on unless they are turned off.
///
/// A clone shares its original's memory, so one buffer serves under different settings. A kernel
/// keeps the settings of the emulator that loaded it.
#[derive(Clone)]
pub struct Emulator {
    pub(super) space: Arc<AddressSpace>,
    pub(super) settings: Settings,
}

impl Emulator {
    /// An emulator with memory of its own, and every check on.
    pub fn new() -> Self {
        Self {
            space: Arc::new(AddressSpace::new()),
            settings: Settings::default(),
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

    /// Whether a [`Warning`] stops the kernel, as an [`ErrorKind::Fault`](crate::ErrorKind::Fault).
    /// By default it does not, since PTX defines what such a kernel does.
    #[must_use]
    pub fn deny_warnings(mut self, on: bool) -> Self {
        self.settings.denies_warnings = on;
        self
    }

    /// Passes each warning to a function, and not to standard error. It is still kept for
    /// [`Emulator::take_warnings`].
    #[must_use]
    pub fn on_warning(mut self, show: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.settings.print_warning = Arc::new(show);
        self
    }

    /// Takes the warnings that launches on this emulator and its clones have given. Until then, the
    /// same two places are not warned of again. A launch gives at most ten.
    pub fn take_warnings(&self) -> Vec<Warning> {
        std::mem::take(&mut lock(&self.settings.warnings))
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

    /// Chooses default grids as a GPU would that has this many multiprocessors, and at least one.
    /// Each holds 2,048 threads, 32 blocks and 228 KiB of shared memory, as on an H100, which has 132.
    #[must_use]
    pub fn multiprocessors(mut self, count: u32) -> Self {
        self.settings.multiprocessors = Some(count.max(1));
        self
    }

    /// Whether to count what each launch does to memory, for [`Emulator::take_profile`]. It is off
    /// by default, and works with any checks and any number of host threads.
    #[must_use]
    pub fn profile(mut self, on: bool) -> Self {
        self.settings.profile = on.then(Arc::default);
        self
    }

    /// Takes the figures of the latest launch. Clones that were made after [`Emulator::profile`]
    /// share them.
    ///
    /// There are none if the profile is off, if that launch failed, or if they have been taken. An
    /// empty range launches nothing, and so leaves nothing new.
    pub fn take_profile(&self) -> Option<Profile> {
        lock(self.settings.profile.as_ref()?).take()
    }

    /// Shows a function each load and store of global memory by the first warp that runs.
    #[cfg(feature = "cli")]
    #[must_use]
    pub(crate) fn on_first_warp_request(
        mut self,
        listener: impl Fn(&super::profile::Request<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.settings.first_warp_requests = Some(Arc::new(listener));
        self.profile(true)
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
