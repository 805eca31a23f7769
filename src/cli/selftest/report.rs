//! The report of a run, in Markdown, with nothing in it that names the machine or its user.

use std::fmt::Write;

use super::trial::{Findings, Subject};
use crate::{Device, Error};

pub(super) struct Report {
    /// The rows of the first table.
    facts: Vec<(&'static str, String)>,
    is_hardware: bool,
    /// Why no check could run.
    obstacle: Option<String>,
    /// A check that did not run has no findings.
    checks: Vec<(&'static str, Option<Findings>)>,
}

impl Report {
    fn new() -> Self {
        use std::env::consts::{ARCH, OS};
        Self {
            facts: vec![
                ("ptx-stride", env!("CARGO_PKG_VERSION").to_owned()),
                ("system", format!("{OS} on {ARCH}")),
            ],
            is_hardware: false,
            obstacle: None,
            checks: Vec::new(),
        }
    }

    pub fn without_gpu(error: &Error) -> Self {
        Self {
            obstacle: Some(error.to_string()),
            ..Self::new()
        }
    }

    pub fn about(subject: &Subject) -> Self {
        let Subject { gpu, facts, .. } = subject;
        let description = format!(
            "{}; {}, {} multiprocessors, {} MiB of which {} are free",
            gpu.name(),
            facts.architecture,
            facts.multiprocessors,
            facts.total_bytes >> 20,
            facts.free_bytes >> 20
        );
        let mut driver = format!("for CUDA {}", facts.release);
        // The driver's API does not give its own version. Linux does.
        if subject.is_hardware
            && let Ok(version) = std::fs::read_to_string("/sys/module/nvidia/version")
        {
            driver = format!("{}, {driver}", version.trim());
        }
        let mut report = Self::new();
        report
            .facts
            .extend([("GPU", description), ("driver", driver)]);
        report.is_hardware = subject.is_hardware;
        report
    }

    pub fn add(&mut self, name: &'static str, findings: Option<Findings>) {
        self.checks.push((name, findings));
    }

    fn ran(&self) -> impl Iterator<Item = (&str, &Findings)> {
        let checks = self.checks.iter();
        checks.filter_map(|(name, findings)| Some((*name, findings.as_ref()?)))
    }

    fn cases(&self) -> usize {
        self.ran().map(|(_, findings)| findings.cases).sum()
    }

    /// What went wrong, if anything did.
    pub fn failure(&self) -> Option<String> {
        let faults: usize = self.ran().map(|(_, findings)| findings.faults.len()).sum();
        let failed = (faults > 0).then(|| format!("{faults} of {} cases failed", self.cases()));
        self.obstacle.clone().or(failed)
    }

    pub fn summary(&self) -> String {
        match (self.failure(), self.is_hardware) {
            (Some(failure), _) => format!("FAILED: {failure}"),
            (None, true) => format!("All {} cases passed", self.cases()),
            (None, false) => format!("All {} cases passed, but not on hardware", self.cases()),
        }
    }

    pub fn markdown(&self) -> String {
        let mut text = format!("# ptx-stride selftest\n\n**{}.**\n\n", self.summary());
        if self.obstacle.is_none() && !self.is_hardware {
            text += "This is no hardware. It is the test driver, which runs kernels on the emulator, so the sizes are small and there are no times.\n\n";
        }
        text += "| | |\n|---|---|\n";
        for (name, value) in &self.facts {
            let _ = writeln!(text, "| {name} | {value} |");
        }
        if !self.checks.is_empty() {
            text += "\n## Checks\n\n| check | cases | result |\n|---|---|---|\n";
        }
        for (name, findings) in &self.checks {
            let cases = findings.as_ref().map_or(0, |findings| findings.cases);
            let _ = writeln!(text, "| {name} | {cases} | {} |", result(findings.as_ref()));
        }
        for (name, findings) in self.ran() {
            text += &findings.figures;
            if !findings.faults.is_empty() {
                let faults = findings.faults.join("\n");
                let _ = write!(text, "\n## Failed: {name}\n\n```text\n{faults}\n```\n");
            }
        }
        without_folders(&text)
    }
}

fn result(findings: Option<&Findings>) -> String {
    let Some(findings) = findings else {
        return "not run: the GPU takes no more work".to_owned();
    };
    let result = match (findings.cases, findings.faults.len()) {
        (0, _) => "not run".to_owned(),
        (_, 0) => "passed".to_owned(),
        (_, faults) => format!("**{faults} FAILED**"),
    };
    match findings.omissions.is_empty() {
        true => result,
        false => format!("{result}; left out: {}", findings.omissions.join("; ")),
    }
}

/// Cuts each absolute path down to its file's name. The loader's errors have paths in them, and a path
/// may have the user's name in it.
fn without_folders(text: &str) -> String {
    let shorten = |word: &'_ str| -> String {
        let is_path = word
            .trim_start_matches(['\'', '"', '`', '('])
            .starts_with('/');
        match word.rsplit_once(['/', '\\']) {
            Some((_, name)) if is_path || word.contains(":\\") => name.to_owned(),
            _ => word.to_owned(),
        }
    };
    text.split_inclusive(char::is_whitespace)
        .map(shorten)
        .collect()
}
