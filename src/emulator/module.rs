//! Whole kernels, loaded and launched as they are, with no loop bound around them.

use std::fmt;

use std::sync::Arc;

use bytemuck::Pod;

use super::link::Linked;
use super::memory::Storage;
use super::program::Program;
use super::run::{self, BLOCK_THREADS, GRID_EXTENTS, SHARED_BYTES};
use super::{Argument, Emulator, decode};
use crate::backend::{Function, Lent, Limits, RawLaunch};
use crate::syntax::{self, Item, Name, Source, answers_to, demangle};
use crate::{Error, ErrorKind, Result};

/// How many threads the emulator claims to hold at once, for the default grid. Blocks really run
/// one after another; this gives a grid-stride loop several blocks and several turns.
const RESIDENT_THREADS: u32 = 16_384;

/// How many names an error lists.
const LISTED: usize = 50;

/// A PTX module on an [`Emulator`], from [`Emulator::load_module`].
///
/// Its `.global` and `.const` variables exist once. All its entries share them, and they keep their
/// values from launch to launch.
#[derive(Clone)]
pub struct Module {
    pub(super) emulator: Emulator,
    pub(super) linked: Arc<Linked>,
}

impl Module {
    pub(super) fn load(emulator: &Emulator, source: &Source) -> Result<Self> {
        Ok(Self {
            linked: Arc::new(Linked::new(source, &emulator.space)?),
            emulator: emulator.clone(),
        })
    }

    fn kernel(&self, item: usize) -> Option<&syntax::Function> {
        let function = self.linked.function(item);
        function.filter(|function| function.is_entry && function.body.is_some())
    }

    /// The names of the module's kernels, in order.
    pub fn entry_names(&self) -> impl Iterator<Item = &str> {
        (0..self.linked.items.len()).filter_map(|item| Some(self.kernel(item)?.name.as_str()))
    }

    /// The one candidate that has this name, in the PTX or else in its source.
    fn find<'a, T>(
        &self,
        what: &str,
        name: &str,
        candidates: impl Iterator<Item = (&'a Name, T)>,
    ) -> Result<T> {
        let (mut named, others): (Vec<_>, Vec<_>) =
            candidates.partition(|(own, _)| *own == name || answers_to(own, name));
        if let Some(exact) = named
            .iter()
            .position(|(own, _)| *own == name)
            .or((named.len() == 1).then_some(0))
        {
            return Ok(named.swap_remove(exact).1);
        }
        let file = self.linked.source.name();
        let (mut message, listed) = match (&named[..], &others[..]) {
            ([], []) => (
                format!("{file} has no {what} named `{name}`, nor any other"),
                others,
            ),
            ([], _) => (
                format!("{file} has no {what} named `{name}`; it has:"),
                others,
            ),
            _ => (
                format!("`{name}` is ambiguous; name one of these in full:"),
                named,
            ),
        };
        for (own, _) in listed.iter().take(LISTED) {
            let meaning = demangle(own, true).map(|full| format!("    // {full}"));
            message += &format!("\n  {own}{}", meaning.unwrap_or_default());
        }
        if listed.len() > LISTED {
            message += &format!("\n  and {} more", listed.len() - LISTED);
        }
        Err(Error::new(ErrorKind::Signature, message))
    }

    fn variable(&self, name: &str) -> Result<&Storage> {
        let linked = &*self.linked;
        let variables = linked
            .items
            .iter()
            .enumerate()
            .filter_map(|(index, item)| match item {
                Item::Variable(variable) if linked.names.get(&variable.name) == Some(&index) => {
                    Some((
                        &variable.name,
                        &*linked.variables.get(&variable.span)?.storage,
                    ))
                }
                _ => None,
            });
        self.find("`.global` or `.const` variable", name, variables)
    }

    /// Copies out a `.global` or `.const` variable, which is named as for [`Module::entry`].
    ///
    /// # Errors
    /// If there is no such variable, or it is not a whole number of `T`.
    pub fn read_variable<T: Pod>(&self, name: &str) -> Result<Vec<T>> {
        let (storage, size) = (self.variable(name)?, size_of::<T>() as u64);
        if storage.bytes.checked_rem(size) != Some(0) {
            let message = format!(
                "`{name}` has {} bytes, which is not a whole number of {size}-byte elements",
                storage.bytes
            );
            return Err(Error::new(ErrorKind::Signature, message));
        }
        let mut elements = vec![T::zeroed(); (storage.bytes / size) as usize];
        storage.read(0, bytemuck::cast_slice_mut(&mut elements));
        Ok(elements)
    }

    /// Overwrites the start of a `.global` or `.const` variable, as `cudaMemcpyToSymbol` does.
    ///
    /// # Errors
    /// If there is no such variable, or it is shorter than the elements.
    pub fn write_variable<T: Pod>(&self, name: &str, elements: &[T]) -> Result<()> {
        let (storage, bytes) = (self.variable(name)?, size_of_val(elements) as u64);
        if bytes > storage.bytes {
            let message = format!("`{name}` has {} bytes, too few for {bytes}", storage.bytes);
            return Err(Error::new(ErrorKind::Signature, message));
        }
        if bytes > 0 {
            storage.write(0, bytemuck::cast_slice(elements));
        }
        Ok(())
    }

    /// Decodes a kernel, and whatever it can call. A mangled name can also be given as its source has
    /// it: `scale`, `image::scale<float>` or `scale(float*, int)`.
    ///
    /// # Errors
    /// If not exactly one kernel has that name, or it can reach an instruction that the emulator does
    /// not run.
    pub fn entry(&self, name: &str) -> Result<Entry> {
        let kernel = |item: usize| Some((item, self.kernel(item)?));
        let (item, kernel) = match self.linked.names.get(name).and_then(|&item| kernel(item)) {
            Some(exact) => exact,
            None => {
                let kernels = (0..self.linked.items.len()).filter_map(kernel);
                self.find(
                    "`.entry`",
                    name,
                    kernels.map(|found| (&found.1.name, found)),
                )?
            }
        };
        let program = Arc::new(decode::decode(&self.linked, item)?);
        let parameters = kernel.params.iter().map(|variable| Parameter {
            name: variable.name.clone(),
            bytes: variable.bytes() as usize,
            alignment: variable.alignment() as usize,
        });
        Ok(Entry {
            module: self.clone(),
            item,
            program,
            parameters: parameters.collect(),
            required_block: block_directive(kernel, "reqntid"),
            largest_block: block_directive(kernel, "maxntid"),
        })
    }
}

fn block_directive(kernel: &syntax::Function, name: &str) -> Option<[u32; 3]> {
    let directive = kernel
        .directives
        .iter()
        .find(|directive| directive.name == name)?;
    let mut extents = directive
        .integers()
        .map(|extent| extent.try_into().unwrap_or(u32::MAX));
    Some([(); 3].map(|()| extents.next().unwrap_or(1)))
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Module")
            .field(&self.linked.source.name())
            .finish()
    }
}

/// A kernel of a [`Module`], ready to launch.
#[derive(Clone)]
pub struct Entry {
    pub(super) module: Module,
    pub(super) item: usize,
    pub(super) program: Arc<Program>,
    parameters: Arc<[Parameter]>,
    required_block: Option<[u32; 3]>,
    largest_block: Option<[u32; 3]>,
}

impl Entry {
    pub(super) fn name(&self) -> &str {
        &self.program.functions[&self.item].name
    }

    /// What the kernel takes, in order.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The kernel's `.reqntid`.
    pub fn required_block(&self) -> Option<[u32; 3]> {
        self.required_block
    }

    /// The most threads that a block can have: 1024, or fewer by `.maxntid` or `.reqntid`.
    pub fn max_block_threads(&self) -> u32 {
        let bounds = self.required_block.into_iter().chain(self.largest_block);
        let threads = bounds.map(|extents| extents.into_iter().fold(1, u32::saturating_mul));
        threads.fold(BLOCK_THREADS, u32::min)
    }

    /// The size of the `.shared` variables that the kernel and its callees use.
    pub fn static_shared_bytes(&self) -> u32 {
        self.program.static_shared_bytes() as u32
    }

    /// Runs the kernel, with `shared_bytes` of dynamic shared memory a block, and waits for its end.
    /// This is safe whatever the kernel does, since the emulator checks every access.
    ///
    /// # Errors
    /// [`ErrorKind::Launch`] if a GPU would refuse the geometry, or the arguments do not fit the
    /// parameters. [`ErrorKind::Fault`] if the kernel traps or fails a check; what it wrote until
    /// then stays written.
    pub fn launch(
        &self,
        grid: [u32; 3],
        block: [u32; 3],
        shared_bytes: u32,
        arguments: &[Argument<'_>],
    ) -> Result<()> {
        let params: Vec<&[u8]> = arguments.iter().map(Argument::passed).collect();
        let buffers: Vec<Lent> = (1..)
            .zip(arguments)
            .filter_map(|(number, argument)| argument.lent(number))
            .collect();
        let raw = RawLaunch {
            grid,
            block,
            shared_bytes,
            params: &params,
            buffers: &buffers,
        };
        run::launch(self, &raw)
    }
}

impl Function for Entry {
    fn limits(&self) -> Limits {
        Limits {
            grid_length: GRID_EXTENTS[0],
            resident_blocks: RESIDENT_THREADS / self.max_block_threads().max(32),
            shared_bytes: SHARED_BYTES - self.static_shared_bytes(),
        }
    }

    fn runs_every_block(&self) -> bool {
        self.module.emulator.settings.only_blocks.is_none()
    }

    unsafe fn run(&self, launch: &RawLaunch<'_>) -> Result<()> {
        run::launch(self, launch)
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(&self.name()).finish()
    }
}

/// One parameter of an [`Entry`].
#[derive(Clone, Debug)]
pub struct Parameter {
    name: Name,
    bytes: usize,
    alignment: usize,
}

impl Parameter {
    /// Its name in the PTX.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its size.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Its alignment in bytes.
    pub fn alignment(&self) -> usize {
        self.alignment
    }
}
