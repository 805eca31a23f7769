//! A finished kernel, with no Rust types.

use super::Obstacle;
use super::report::{Finding, Rewrite};
use super::type_warnings::TypeWarning;
use crate::backend::Image;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::Plan;
use crate::syntax::Source;

/// What `Kernel` is without its type parameters.
pub(crate) struct Bound {
    /// Its places lead back to the user's sources.
    pub ptx: Source,
    pub entry: String,
    pub plan: Plan,
    pub warnings: Vec<TypeWarning>,
    pub(super) findings: Vec<Finding>,
    /// Why a launch cannot be safe.
    pub(super) unsafety: Option<Obstacle>,
}

impl Bound {
    pub fn image(&self) -> Image<'_> {
        Image {
            ptx: &self.ptx,
            entry: &self.entry,
            block_length: self.plan.settings.block_length,
        }
    }

    pub fn rewrites(&self) -> Vec<Rewrite> {
        self.locate(|finding| !finding.is_move())
    }

    pub fn moves(&self) -> Vec<Rewrite> {
        self.locate(Finding::is_move)
    }

    fn locate(&self, is_wanted: impl Fn(&Finding) -> bool) -> Vec<Rewrite> {
        let findings = self.findings.iter().filter(|finding| is_wanted(finding));
        findings
            .filter_map(|finding| finding.locate(&self.plan.sources))
            .collect()
    }

    /// Succeeds if the binder has proved that a launch which passes the host's tests is safe.
    #[inline]
    pub fn require_pure(&self) -> Result<()> {
        self.unsafety
            .as_ref()
            .map_or(Ok(()), |Obstacle { reason, span }| {
                let message = format!("this kernel can only be launched under `unsafe`: {reason}");
                Err(Error::new(ErrorKind::Launch, message).at(self.plan.sources.place(*span)))
            })
    }
}
