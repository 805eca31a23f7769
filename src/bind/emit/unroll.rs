//! How many copies of the body a loop gets.

use crate::plan::{Primitive, Settings, Signature};
use crate::tuning;

/// `weight` is the instructions in one copy.
pub(super) fn copies(settings: &Settings, signature: &Signature, weight: usize) -> u32 {
    let wanted = match settings.primitive {
        Primitive::WarpPerElement => 1,
        Primitive::GridStride => tuning::GRID_COPIES,
        Primitive::BlockStride(_) | Primitive::EachBlock | Primitive::EachWarp => {
            tuning::TILE_COPIES
        }
        Primitive::Map => (tuning::MAP_BYTES / element_bytes(signature).max().unwrap_or(1))
            .max(full_run(signature)),
    };
    let fitting = |budget: usize| -> u32 { 1 << (budget / weight.max(1)).max(1).ilog2() };
    let first = fitting(tuning::FIRST_COPIES_INSTRUCTIONS).min(tuning::FIRST_COPIES);
    let affordable = fitting(tuning::UNROLLED_INSTRUCTIONS).max(first);
    let copies = settings.unroll.unwrap_or(wanted.min(affordable));
    copies.min(settings.serialization.unwrap_or(copies))
}

/// The consecutive elements that a thread of `map` moves together: a power of two that divides `copies`.
pub(super) fn run_length(signature: &Signature, copies: u32) -> u32 {
    match signature.elementwise {
        true => full_run(signature).min(1 << copies.trailing_zeros()),
        false => 1,
    }
}

/// The run that gives even the narrowest buffer a whole vector.
fn full_run(signature: &Signature) -> u32 {
    tuning::VECTOR_BYTES / element_bytes(signature).min().unwrap_or(1)
}

fn element_bytes(signature: &Signature) -> impl Iterator<Item = u32> {
    signature
        .buffers()
        .map(|(_, parameter)| parameter.layout.bytes as u32)
}
