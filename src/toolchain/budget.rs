//! Limits on a kernel's machine code.

use super::cost::Element;
use super::report::{Assembly, Report};
use crate::RewriteKind;
use crate::{Error, ErrorKind, Result};

/// How many missed rewrites an error shows.
const SHOWN: usize = 5;

/// Limits for [`Report::require`]. Each is inclusive, and holds on every architecture of the report.
///
/// Registers, spills and stack come from ptxas alone. The others need cuobjdump and nvdisasm.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    pub(crate) registers: Option<u32>,
    pub(crate) spill_bytes: Option<u64>,
    pub(crate) stack_bytes: Option<u64>,
    pub(crate) calls: Option<u64>,
    pub(crate) generic_accesses: Option<u64>,
    pub(crate) instructions: Option<u64>,
    pub(crate) instructions_per_element: Option<f64>,
    pub(crate) depth: Option<f64>,
}

impl Budget {
    /// A budget with no limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Limits the registers of a thread.
    #[must_use]
    pub fn registers(mut self, most: u32) -> Self {
        self.registers = Some(most);
        self
    }

    /// Limits the bytes of spill stores and spill loads together.
    #[must_use]
    pub fn spill_bytes(mut self, most: u64) -> Self {
        self.spill_bytes = Some(most);
        self
    }

    /// Limits the stack of a thread. A recursive body is over any such limit.
    #[must_use]
    pub fn stack_bytes(mut self, most: u64) -> Self {
        self.stack_bytes = Some(most);
        self
    }

    /// Limits the [calls](super::Counts::calls) that remain in the machine code.
    #[must_use]
    pub fn calls(mut self, most: u64) -> Self {
        self.calls = Some(most);
        self
    }

    /// Limits the loads and stores that name no state space.
    #[must_use]
    pub fn generic_accesses(mut self, most: u64) -> Self {
        self.generic_accesses = Some(most);
        self
    }

    /// Limits the machine instructions of the whole kernel.
    #[must_use]
    pub fn instructions(mut self, most: u64) -> Self {
        self.instructions = Some(most);
        self
    }

    /// Limits the instructions for each element on the [best](super::Counts::best) path. A kernel that
    /// stores nothing is over any such limit.
    #[must_use]
    pub fn instructions_per_element(mut self, most: f64) -> Self {
        self.instructions_per_element = Some(most);
        self
    }

    /// Demands at least this [depth](super::Rate::depth), in bytes, on the path that a
    /// [default launch](Assembly::default_launch) takes.
    #[must_use]
    pub fn depth(mut self, least: f64) -> Self {
        self.depth = Some(least);
        self
    }

    /// A line for each limit that the machine code is over.
    fn excesses(&self, assembly: &Assembly) -> Result<Vec<String>> {
        let (architecture, resources) = (assembly.architecture(), assembly.resources());
        let no_path = match assembly.element {
            Element::Stored(_) => "no path stores an element",
            Element::Loaded(_) => "no path loads an element",
        };
        let mut lines = Vec::new();
        // `found` is the figure, or why there is none.
        let mut hold = |what: &str, found: Result<f64, &str>, most: f64| match found {
            Ok(found) if found <= most => {}
            Ok(found) => lines.push(format!(
                "{architecture}: {what}: {found}, over the budget of {most}"
            )),
            Err(cause) => lines.push(format!(
                "{architecture}: {what}: {cause}, but the budget is {most}"
            )),
        };
        if let Some(most) = self.registers {
            hold("registers", Ok(resources.registers.into()), most.into());
        }
        if let Some(most) = self.spill_bytes {
            hold(
                "bytes of spills",
                Ok(resources.spill_bytes as f64),
                most as f64,
            );
        }
        if let Some(most) = self.stack_bytes {
            let bytes = resources.stack_bytes.ok_or("ptxas finds no bound");
            hold(
                "bytes of stack",
                bytes.map(|bytes| bytes as f64),
                most as f64,
            );
        }
        if let Some(most) = self.calls {
            hold("calls", Ok(assembly.counts()?.calls as f64), most as f64);
        }
        if let Some(most) = self.generic_accesses {
            hold(
                "generic accesses",
                Ok(assembly.counts()?.generic_accesses as f64),
                most as f64,
            );
        }
        if let Some(most) = self.instructions {
            hold(
                "instructions",
                Ok(assembly.counts()?.instructions as f64),
                most as f64,
            );
        }
        if let Some(most) = self.instructions_per_element {
            let best = assembly.counts()?.best().ok_or(no_path);
            hold(
                "instructions per element",
                best.map(|best| best.instructions_per_element),
                most,
            );
        }
        if let Some(least) = self.depth {
            let miss = match assembly.default_launch()? {
                Some(rate) if rate.depth >= least => None,
                Some(rate) => Some(format!("{}, under the budget of {least}", rate.depth)),
                None => Some(format!("{no_path}, but the budget is {least}")),
            };
            lines.extend(miss.map(|miss| format!("{architecture}: depth: {miss}")));
        }
        Ok(lines)
    }
}

impl Report {
    /// Holds the machine code to a budget.
    ///
    /// # Errors
    /// [`ErrorKind::Budget`] lists every figure that is over, and the lines that kept the body from a
    /// rewrite. [`ErrorKind::Toolchain`] if a limit needs a count that could not be made.
    pub fn require(&self, budget: &Budget) -> Result<()> {
        let excesses = self.excesses(budget)?;
        if excesses.is_empty() {
            return Ok(());
        }
        let lines = excesses.join("\n  ");
        let mut error = Error::new(
            ErrorKind::Budget,
            format!("the kernel is over its budget:\n  {lines}"),
        );
        let missed = self
            .rewrites_and_moves()
            .filter_map(|rewrite| Some((rewrite, rewrite.obstacle()?)));
        for (rewrite, (reason, place)) in missed.take(SHOWN) {
            let kind = match rewrite.kind() {
                RewriteKind::Moved => "move".to_owned(),
                RewriteKind::Vectorised => "vector".to_owned(),
                noun => noun.to_string(),
            };
            let site = rewrite.place();
            error = error.note(
                format!("no {kind} at {site}, because {reason}"),
                place.clone(),
            );
        }
        Err(error)
    }

    pub(crate) fn excesses(&self, budget: &Budget) -> Result<Vec<String>> {
        let each = self
            .assemblies
            .iter()
            .map(|assembly| budget.excesses(assembly));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }
}
