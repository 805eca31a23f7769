//! A progress bar for the emulator, on a terminal, once a run has turned out to be long.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::tell;
use crate::Emulator;

/// A run that ends sooner draws nothing.
const PATIENCE: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(200);
const TEMPLATE: &str = "emulating {wide_bar} {human_pos}/{human_len} blocks, {elapsed}, {eta} left";

pub(super) struct Progress(Option<ProgressBar>);

impl Progress {
    pub const NONE: Self = Self(None);

    /// Has the emulator report to a bar, if standard error is a terminal.
    pub fn attach(emulator: Emulator) -> (Emulator, Self) {
        if !io::stderr().is_terminal() {
            return (emulator, Self::NONE);
        }
        let style = ProgressStyle::with_template(TEMPLATE).expect("the template is well formed");
        let bar = ProgressBar::hidden().with_style(style);
        let (counted, interrupted, warned) = (bar.clone(), bar.clone(), bar.clone());
        let emulator = emulator
            .on_progress(move |ended, blocks| {
                counted.set_length(blocks);
                counted.set_position(ended);
            })
            .on_warning(move |warning| warned.suspend(|| tell("warning", warning)))
            .on_print(move |text| {
                // A closed pipe is no fault of the kernel's.
                let _ = interrupted.suspend(|| io::stdout().write_all(text.as_bytes()));
            });
        (emulator, Self(Some(bar)))
    }

    /// Shows the bar while `launch` runs, and leaves no trace of it.
    pub fn during<T>(&self, launch: impl FnOnce() -> T) -> T {
        let Some(bar) = &self.0 else {
            return launch();
        };
        bar.reset();
        std::thread::scope(|scope| {
            // Dropping the sender ends the wait.
            let (_running, ended) = mpsc::channel::<()>();
            scope.spawn(move || {
                let still_runs = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
                if still_runs(PATIENCE) {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    while still_runs(REDRAW) {
                        bar.tick();
                    }
                    bar.finish_and_clear();
                }
            });
            launch()
        })
    }
}
