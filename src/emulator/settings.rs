//! What the user has chosen for an emulator.

use std::io::Write;
use std::sync::{Arc, Mutex};

use super::locking::lock;
use super::profile::{Profile, Request};
use super::warning::Warning;

type Printer = dyn Fn(&str) + Send + Sync;
/// Takes the blocks that have ended, and the blocks in all.
type Progress = dyn Fn(u64, u64) + Send + Sync;
type WarningPrinter = dyn Fn(&Warning) + Send + Sync;
type RequestListener = dyn Fn(&Request<'_>) + Send + Sync;

#[derive(Clone)]
pub(super) struct Settings {
    pub races: bool,
    pub unwritten_reads: bool,
    pub participation: bool,
    pub instruction_budget: Option<u64>,
    pub stack_budget: u64,
    pub threads: usize,
    /// Rising, and each once.
    pub only_blocks: Option<Arc<[u64]>>,
    /// Of the GPU whose default grids are imitated.
    pub multiprocessors: Option<u32>,
    /// If launches are profiled, where the latest leaves its figures.
    pub profile: Option<Arc<Mutex<Option<Profile>>>>,
    /// Under the profile, this sees what the first warp to run asks of global memory.
    pub first_warp_requests: Option<Arc<RequestListener>>,
    pub denies_warnings: bool,
    /// Those that have not been taken.
    pub warnings: Arc<Mutex<Vec<Warning>>>,
    pub print_warning: Arc<WarningPrinter>,
    pub print: Arc<Printer>,
    pub progress: Option<Arc<Progress>>,
}

impl Settings {
    /// Shows and keeps a warning, unless one for the same two places is still to be taken.
    pub fn warn(&self, warning: Warning) {
        let mut kept = lock(&self.warnings);
        if !kept
            .iter()
            .any(|old| (old.place(), old.other_place()) == (warning.place(), warning.other_place()))
        {
            kept.push(warning.clone());
            // The user's function may take the warnings.
            drop(kept);
            (self.print_warning)(&warning);
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            races: true,
            unwritten_reads: true,
            participation: true,
            instruction_budget: None,
            stack_budget: 1 << 20,
            threads: usize::MAX,
            only_blocks: None,
            multiprocessors: None,
            profile: None,
            first_warp_requests: None,
            denies_warnings: false,
            warnings: Arc::default(),
            // A closed pipe is no fault of the kernel's.
            print_warning: Arc::new(|warning| {
                drop(writeln!(std::io::stderr(), "warning: {warning}"))
            }),
            print: Arc::new(|text| drop(std::io::stdout().write_all(text.as_bytes()))),
            progress: None,
        }
    }
}
