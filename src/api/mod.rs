//! The typed layer, which is what users call. It is thin: `bind` and `plan` do the work with no Rust types.
//!
//! A program goes through it in this order: [`describe`], [`bind`], [`load`], [`launch`].

pub(crate) mod bind;
pub(crate) mod describe;
pub(crate) mod launch;
pub(crate) mod load;
