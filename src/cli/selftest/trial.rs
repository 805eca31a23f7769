//! The GPU under test, and what one check finds on it.

use std::fmt::{Debug, Display};

use crate::cuda::Facts;
use crate::{
    Body, Cuda, Device, EntryPoint, Error, ErrorKind, LoadedWhole, Params, Position, Result,
};

/// The oldest GPUs that the checks are written for, and the PTX of the oldest driver that the crate opens.
const OLDEST_ARCHITECTURE: u32 = 60;
const HEADER: &str = ".version 7.0\n.target sm_60\n.address_size 64\n";

pub(super) struct Subject {
    pub gpu: Cuda,
    pub facts: Facts,
    /// False on the test driver, where sizes stay small and nothing is timed.
    pub is_hardware: bool,
}

impl Subject {
    pub fn new(gpu: Cuda) -> Result<Self> {
        let facts = gpu.facts()?;
        if facts.architecture.number < OLDEST_ARCHITECTURE {
            let (name, architecture) = (gpu.name(), facts.architecture);
            let message = format!(
                "{name} is {architecture}, and the test needs sm_{OLDEST_ARCHITECTURE} or later"
            );
            return Err(Error::new(ErrorKind::Device, message));
        }
        Ok(Self {
            is_hardware: !gpu.name().contains("test driver"),
            gpu,
            facts,
        })
    }
}

/// Why a case failed.
pub(super) struct Fault(pub String);

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self(error.to_string())
    }
}

pub(super) type Verdict<T = ()> = Result<T, Fault>;

/// An error is one that keeps the check's other cases from running.
pub(super) type Check = fn(&mut Trial<'_>) -> Verdict;

#[derive(Default)]
pub(super) struct Findings {
    pub cases: usize,
    pub faults: Vec<String>,
    /// What was left out, and why.
    pub omissions: Vec<String>,
    /// Markdown with the check's measurements.
    pub figures: String,
    pub ended_the_context: bool,
}

/// One check under way.
pub(super) struct Trial<'a> {
    pub subject: &'a Subject,
    pub findings: Findings,
}

impl<'a> Trial<'a> {
    pub fn run(subject: &'a Subject, check: Check) -> Findings {
        let findings = Findings::default();
        let mut trial = Self { subject, findings };
        if let Err(fault) = check(&mut trial) {
            trial.case("setting up", |_| Err::<(), _>(fault));
        }
        trial.findings
    }

    /// Runs a case and records how it went. Nothing runs once a kernel's fault has ended the context.
    pub fn case<T>(
        &mut self,
        name: impl Display,
        run: impl FnOnce(&'a Cuda) -> Verdict<T>,
    ) -> Option<T> {
        if self.findings.ended_the_context {
            return None;
        }
        self.findings.cases += 1;
        let gpu = &self.subject.gpu;
        run(gpu)
            .map_err(|Fault(cause)| {
                self.findings.faults.push(format!("{name}: {cause}"));
                self.findings.ended_the_context = gpu.zeros::<u8>(1).is_err();
            })
            .ok()
    }

    pub fn omit(&mut self, what_and_why: impl Into<String>) {
        self.findings.omissions.push(what_and_why.into());
    }
}

/// The function `f` of some PTX without a header, for every GPU that is tested.
pub(super) fn body<S: Position, A: Params, const ELEMENTWISE: bool>(
    ptx: &str,
) -> Result<Body<S, A, ELEMENTWISE>> {
    Body::parse(format!("{HEADER}{ptx}"), "f")
}

/// As [`body`], for the entry `k`.
pub(super) fn entry_point<A: Params>(ptx: &str) -> Result<EntryPoint<A>> {
    EntryPoint::parse(format!("{HEADER}{ptx}"), "k")
}

pub(super) fn whole_kernel<A: Params>(gpu: &Cuda, ptx: &str) -> Result<LoadedWhole<Cuda, A>> {
    gpu.load_whole(&entry_point(ptx)?.bind()?)
}

/// Holds each element against what it should be.
pub(super) fn compare<T: PartialEq + Debug>(found: &[T], expected: impl Fn(usize) -> T) -> Verdict {
    let mut wrong = (0..found.len()).filter(|&index| found[index] != expected(index));
    let Some(first) = wrong.next() else {
        return Ok(());
    };
    Err(Fault(format!(
        "{} of {} elements are wrong; element {first} is {:?}, not {:?}",
        wrong.count() + 1,
        found.len(),
        found[first],
        expected(first)
    )))
}

/// Requires an error that has these words in it.
pub(super) fn require_refusal<T>(result: Result<T>, words: &str) -> Verdict {
    match result {
        Ok(_) => Err(Fault("it was accepted".to_owned())),
        Err(error) if error.to_string().contains(words) => Ok(()),
        Err(error) => Err(Fault(format!("the error does not say `{words}`: {error}"))),
    }
}
