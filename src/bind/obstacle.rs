//! Why a proof failed.

use crate::syntax::Span;

/// What stands in the way of a proof, and where.
#[derive(Clone, Debug)]
pub(super) struct Obstacle {
    pub reason: String,
    pub span: Span,
}

impl Obstacle {
    pub fn new(reason: impl Into<String>, span: Span) -> Self {
        Self {
            reason: reason.into(),
            span,
        }
    }
}
