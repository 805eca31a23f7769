//! Step 2: the loops and their settings, and the flat PTX that binding makes.

pub(crate) mod flags;
pub(crate) mod kernel;
pub(crate) mod loops;
pub(crate) mod whole_kernel;
