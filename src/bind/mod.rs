//! From a user's modules and a loop to one flat kernel.
//!
//! [`link`] finds the function and what it reaches, [`prove`] works out what may be done to it, and
//! [`emit`] fills a loop from `ptx/` with it. The first two happen once for a body, the last for each
//! kernel.

mod allowed;
mod emit;
mod link;
mod names;
mod prove;
mod rename;
mod report;
#[cfg(feature = "cli")]
mod sketch;

use std::sync::Arc;

#[cfg(feature = "cli")]
pub(crate) use link::{list_functions, ptx_type};
pub use report::{Rewrite, RewriteKind};

use crate::backend::Image;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::{Plan, Settings, Signature};
use crate::syntax::{Source, Span, Target, Version};
use link::Linked;
use prove::Proofs;
use report::Finding;

/// A body with its types checked: what `Body` is without its type parameters.
#[derive(Clone)]
pub(crate) struct Program {
    analysed: Arc<(Linked, Proofs)>,
    version: Version,
    target: Target,
}

/// A kernel: what `Kernel` is without its type parameters.
pub(crate) struct Bound {
    /// Its places lead back to the user's sources.
    pub ptx: Source,
    pub entry: String,
    pub plan: Plan,
    findings: Vec<Finding>,
    /// Why a launch cannot be safe.
    impurity: Option<Obstacle>,
}

/// What stands in the way of a proof, and where.
#[derive(Clone, Debug)]
struct Obstacle {
    reason: String,
    span: Span,
}

impl Obstacle {
    fn new(reason: impl Into<String>, span: Span) -> Self {
        Self {
            reason: reason.into(),
            span,
        }
    }
}

impl Program {
    pub fn new(sources: &[Source], function: &str, signature: Signature) -> Result<Self> {
        let mut linked = Linked::new(sources, function, signature)?;
        allowed::harden(&mut linked);
        let proofs = Proofs::new(&linked);
        let (version, target) = (linked.version, linked.target);
        Ok(Self {
            analysed: Arc::new((linked, proofs)),
            version,
            target,
        })
    }

    /// The function's name in the PTX.
    pub fn name(&self) -> &str {
        &self.analysed.0.function.name
    }

    pub fn set_version(&mut self, text: &str) -> Result<()> {
        let bad = || {
            Error::new(
                ErrorKind::Bind,
                format!("{text:?} is not a PTX version such as 7.0"),
            )
        };
        self.version = Version::parse(text).ok_or_else(bad)?;
        Ok(())
    }

    pub fn set_target(&mut self, text: &str) -> Result<()> {
        let bad = || {
            Error::new(
                ErrorKind::Bind,
                format!("{text:?} is not an architecture such as sm_80"),
            )
        };
        self.target = Target::parse(text).ok_or_else(bad)?;
        Ok(())
    }

    /// `settings` name `map` exactly if the signature is elementwise.
    pub fn bind(&self, settings: &Settings) -> Result<Bound> {
        settings.check()?;
        let (linked, proofs) = &*self.analysed;
        emit::kernel(linked, proofs, settings, self.version, self.target)
    }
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
        self.findings
            .iter()
            .filter_map(|finding| finding.locate(&self.plan.sources))
            .collect()
    }

    /// Succeeds if the kernel is a `map` in which only the loop touches memory.
    #[inline]
    pub fn require_pure(&self) -> Result<()> {
        self.impurity
            .as_ref()
            .map_or(Ok(()), |Obstacle { reason, span }| {
                let message = format!("this kernel can only be launched under `unsafe`: {reason}");
                Err(Error::new(ErrorKind::Launch, message).at(self.plan.sources.place(*span)))
            })
    }
}
