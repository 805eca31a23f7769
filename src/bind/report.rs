//! The account of what the binder did to a body.

use std::fmt;

use super::Obstacle;
use crate::error::Place;
use crate::syntax::{Sources, Span};

/// One of the changes that the binder makes where it has a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RewriteKind {
    /// The body is copied into the loop, not called.
    Splice,
    /// A generic access to a buffer argument names `.global`.
    GlobalSpace,
    /// A load from an [`In`](crate::In) buffer is `.nc`, which lets it move ahead of stores.
    ReadOnlyLoad,
    /// An address that is affine in the position is a base register plus an immediate.
    FoldedAddress,
    /// A load is issued at the start of its tile, or a store after all of the tile's loads.
    Moved,
    /// The accesses of consecutive positions are joined into wider ones.
    Vectorised,
}

impl fmt::Display for RewriteKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Splice => "splice",
            Self::GlobalSpace => "global space",
            Self::ReadOnlyLoad => "read-only load",
            Self::FoldedAddress => "folded address",
            Self::Moved => "moved",
            Self::Vectorised => "vectorised",
        })
    }
}

/// A rewrite that one place in the body got, or did not get. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rewrite {
    kind: RewriteKind,
    place: Place,
    obstacle: Option<(String, Place)>,
}

impl Rewrite {
    /// Which rewrite this is.
    pub fn kind(&self) -> RewriteKind {
        self.kind
    }

    /// The access that it is for, or the function for a splice.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// Whether it was made.
    pub fn is_applied(&self) -> bool {
        self.obstacle.is_none()
    }

    /// If it was not made: the reason, and the line that prevented it.
    pub fn obstacle(&self) -> Option<(&str, &Place)> {
        self.obstacle
            .as_ref()
            .map(|(reason, place)| (reason.as_str(), place))
    }
}

impl fmt::Display for Rewrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}: ", self.place, self.kind)?;
        match self.obstacle() {
            None => f.write_str("applied"),
            Some((reason, place)) => write!(f, "not applied, because {reason} ({place})"),
        }
    }
}

/// A [`Rewrite`] whose places have not been looked up, which most kernels never need.
pub(super) struct Finding {
    pub kind: RewriteKind,
    pub span: Span,
    pub obstacle: Option<Obstacle>,
}

impl Finding {
    pub fn new(kind: RewriteKind, span: Span, obstacle: Option<Obstacle>) -> Self {
        Self {
            kind,
            span,
            obstacle,
        }
    }

    /// Whether it is about where and how wide an access is, and not about the instruction itself.
    pub fn is_move(&self) -> bool {
        matches!(self.kind, RewriteKind::Moved | RewriteKind::Vectorised)
    }

    pub fn locate(&self, sources: &Sources) -> Option<Rewrite> {
        let place = sources.place(self.span)?;
        let obstacle = self.obstacle.as_ref().map(|Obstacle { reason, span }| {
            (
                reason.clone(),
                sources.place(*span).unwrap_or_else(|| place.clone()),
            )
        });
        Some(Rewrite {
            kind: self.kind,
            place,
            obstacle,
        })
    }
}
