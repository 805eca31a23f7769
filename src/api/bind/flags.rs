//! The promises that select a block-stride entry point.

/// Promises about every launch of a [`BlockStride`](crate::BlockStride) kernel. Each removes a check
/// from the code, and a launch that breaks one is an error.
///
/// | parameter | value | promise | check removed |
/// |---|---|---|---|
/// | `ASSUME_LENGTH_IS_DIVISIBLE_BY_BLOCK_SIZE` | `true` | `length mod B = 0` | a thread's own position against the end |
/// | `GRID_MAY_FULLY_COVER_LENGTH` | `false` | `G·B < length`, and no block starts past the end | whether a block has nothing to do |
///
/// The defaults promise nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flags<
    const ASSUME_LENGTH_IS_DIVISIBLE_BY_BLOCK_SIZE: bool = false,
    const GRID_MAY_FULLY_COVER_LENGTH: bool = true,
>;

static_assertions::assert_eq_size!(Flags, ());
