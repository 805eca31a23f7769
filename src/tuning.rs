//! The constants that shape the code, each with its reason. `docs/performance.md` has their results.

/// Divides the thread limit of every architecture's multiprocessor, and leaves each thread the full
/// 255 registers.
pub(crate) const BLOCK_LENGTH: u32 = 256;

/// The widest load and store that every architecture has.
pub(crate) const VECTOR_BYTES: u32 = 16;

/// More copies than this cannot keep their loads in registers. The loops in `ptx/` rely on a group of
/// this many strides fitting 64 bits.
pub(crate) const UNROLL_LIMIT: u32 = 64;

/// Copies where positions are a constant apart. Eight put 64 bytes of a two-input `f32` body in flight,
/// and spread the prologue to under three instructions an element.
pub(crate) const TILE_COPIES: u32 = 8;

/// Copies in the grid-stride loop. Each needs its own addresses, so more would cost registers and save
/// only the three instructions that close the loop.
pub(crate) const GRID_COPIES: u32 = 4;

/// Bytes that a thread of `map` moves in its widest buffer: four vectors.
pub(crate) const MAP_BYTES: u32 = 4 * VECTOR_BYTES;

/// PTX instructions that the copies of a body may add up to. At 16 bytes a machine instruction, that
/// keeps the unrolled loop near 8 KiB, well inside the instruction cache.
pub(crate) const UNROLLED_INSTRUCTIONS: usize = 512;

/// The first copies gain the most: four shed three quarters of the prologue, and fill a vector of `f32`.
pub(crate) const FIRST_COPIES: u32 = 4;

/// What those may add up to. Bodies this large mostly hold the slow paths of maths routines, which are
/// seldom fetched.
pub(crate) const FIRST_COPIES_INSTRUCTIONS: usize = 2048;
