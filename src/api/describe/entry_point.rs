//! An `.entry` whose parameters have been checked against Rust types.

use std::fmt;
use std::marker::PhantomData;

use super::parameters::Params;
use crate::api::bind::loops::Loop;
use crate::api::bind::whole_kernel::WholeKernel;
use crate::bind::{EntryProgram, Fill, parse_target, parse_version};
use crate::error::Result;
use crate::plan::{Extents, Signature};
use crate::syntax::Source;

/// A PTX `.entry`, from any compiler, that takes the parameters `A`. It is to a whole kernel what a
/// [`Body`](crate::Body) is to a loop.
///
/// ```
/// use ptx_stride::{Device, EntryPoint, Grid, Mut, Result};
///
/// const SQUARES: &str = ".entry squares(.param .u64 out) {
///     .reg .b32 %thread, %square;
///     .reg .b64 %at;
///     ld.param.u64 %at, [out];
///     mov.u32 %thread, %tid.x;
///     mul.lo.u32 %square, %thread, %thread;
///     mad.wide.u32 %at, %thread, 4, %at;
///     st.u32 [%at], %square;
/// }";
///
/// fn squares(device: &impl Device) -> Result<Vec<u32>> {
///     let kernel = EntryPoint::<(Mut<u32>,)>::parse(SQUARES, "squares")?.bind()?;
///     let mut out = device.zeros(4)?;
///     // SAFETY: each of the four threads writes only its own element.
///     unsafe { device.load_whole(&kernel)?.launch(Grid::new(1, 4), (&mut out,))? };
///     out.to_vec()
/// }
///
/// # #[cfg(feature = "emulator")]
/// assert_eq!(squares(&ptx_stride::Emulator::new())?, [0, 1, 4, 9]);
/// # Ok::<(), ptx_stride::Error>(())
/// ```
pub struct EntryPoint<A> {
    program: EntryProgram,
    types: PhantomData<fn(A)>,
}

impl<A: Params> EntryPoint<A> {
    /// Finds `entry` in the text of a module. A C++ or Rust name also finds its mangled form, and `A`
    /// chooses among overloads.
    ///
    /// # Errors
    /// If the text is not PTX, the entry is missing, or its parameters disagree with `A`.
    pub fn parse(ptx: impl AsRef<[u8]>, entry: &str) -> Result<Self> {
        Self::link(&[Source::new("<ptx>", ptx)?], entry)
    }

    /// As [`EntryPoint::parse`], from a file.
    ///
    /// # Errors
    /// Also if the file cannot be read.
    pub fn read(path: impl AsRef<std::path::Path>, entry: &str) -> Result<Self> {
        Self::link(&[Source::read(path)?], entry)
    }

    /// As [`EntryPoint::parse`], for a kernel that is spread over any number of modules.
    ///
    /// # Errors
    /// Also if two modules define the same visible name.
    pub fn link(sources: &[Source], entry: &str) -> Result<Self> {
        let signature = Signature::of_entry(A::describe(), false);
        Ok(Self {
            program: EntryProgram::new(sources, entry, Some(signature))?,
            types: PhantomData,
        })
    }

    /// As [`Body::with_version`](crate::Body::with_version).
    ///
    /// # Errors
    /// If `version` is not two numbers with a dot between.
    pub fn with_version(mut self, version: &str) -> Result<Self> {
        self.program.version = parse_version(version)?;
        Ok(self)
    }

    /// As [`Body::with_target`](crate::Body::with_target).
    ///
    /// # Errors
    /// If `target` is not the name of an architecture.
    pub fn with_target(mut self, target: &str) -> Result<Self> {
        self.program.target = parse_target(target)?;
        Ok(self)
    }

    /// Fixes the threads of a block, as `.reqntid`. ptxas then keeps the registers low enough for such a
    /// block, and a launch with another is refused.
    #[must_use]
    pub fn with_block(mut self, threads: impl Extents) -> Self {
        self.program.block = Some(threads.padded());
        self
    }

    /// Fills a function that the kernel only declares with a loop around `body`.
    ///
    /// The function takes `start` and `end`, then for [`BlockStride`](crate::BlockStride) the serialization
    /// factor, and then the body's parameters after the position. If the body returns a value, that is the
    /// state: it is also the body's first parameter after the position, it passes from each of a thread's
    /// positions to the next, and the function returns it.
    ///
    /// The loop is one of the five with a fixed mapping. It is shorter once the block is fixed by
    /// [`with_block`](Self::with_block). [`bind`](Self::bind) reports what is wrong with the names.
    #[must_use]
    pub fn fill(mut self, declared: &str, body: &str, with: impl Loop) -> Self {
        self.program.fills.push(Fill {
            declared: declared.to_owned(),
            body: body.to_owned(),
            settings: with.settings(),
        });
        self
    }

    /// Makes the module that holds this entry and what it uses, and nothing else.
    ///
    /// # Errors
    /// If something that the entry uses is missing or was left unfilled, a declaration disagrees with its
    /// body, or the entry cannot have the block that was fixed.
    pub fn bind(&self) -> Result<WholeKernel<A>> {
        self.program.bind().map(WholeKernel::new)
    }
}

impl<A> Clone for EntryPoint<A> {
    fn clone(&self) -> Self {
        Self {
            program: self.program.clone(),
            types: PhantomData,
        }
    }
}

impl<A> fmt::Debug for EntryPoint<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EntryPoint")
            .field(&self.program.name())
            .finish()
    }
}
