//! Whole kernels, loaded and launched as they are, with no loop bound around them.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use bytemuck::Pod;

use super::link::Linked;
use super::program::Program;
use super::run::{self, BLOCK_THREADS, GRID_EXTENTS, SHARED_BYTES};
use super::{Emulator, decode};
use crate::backend::{Function, Lent, Limits, RawLaunch};
use crate::syntax::{self, Name, Source};
use crate::{Buffer, Error, ErrorKind, Result};

/// How many threads the emulator claims to hold at once, for the default grid. Blocks really run
/// one after another; this gives a grid-stride loop several blocks and several turns.
const RESIDENT_THREADS: u32 = 16_384;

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

    /// Decodes the kernel with exactly this name, and whatever it can call.
    ///
    /// # Errors
    /// If there is no such kernel, or it can reach an instruction that the emulator does not run.
    pub fn entry(&self, name: &str) -> Result<Entry> {
        let item = self.linked.names.get(name).copied();
        let Some((item, kernel)) = item.and_then(|item| Some((item, self.kernel(item)?))) else {
            let (file, names) = (
                self.linked.source.name(),
                self.entry_names().collect::<Vec<_>>(),
            );
            let others = match names[..] {
                [] => "it has none".to_owned(),
                _ => format!("its entries are `{}`", names.join("`, `")),
            };
            let message = format!("{file} has no `.entry` named `{name}`; {others}");
            return Err(Error::new(ErrorKind::Signature, message));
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
        let params: Vec<&[u8]> = arguments.iter().map(Argument::value).collect();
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

/// The value of one parameter, for [`Entry::launch`].
#[derive(Debug)]
pub struct Argument<'a>(Passed<'a>);

#[derive(Debug)]
enum Passed<'a> {
    Bytes(&'a [u8]),
    Buffer {
        address: [u8; 8],
        bytes: u64,
        writable: bool,
        borrow: PhantomData<&'a ()>,
    },
}

impl<'a> Argument<'a> {
    /// A scalar or a struct, as its little-endian bytes. An address among them can reach all of any
    /// live buffer of the emulator, unless another argument lends that buffer.
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self(Passed::Bytes(bytes))
    }

    /// The address of a buffer that the kernel must not write.
    pub fn read_only<T: Pod>(buffer: &'a Buffer<Emulator, T>) -> Self {
        Self::buffer(buffer, false)
    }

    /// The address of a buffer that the kernel may read and write.
    pub fn writable<T: Pod>(buffer: &'a mut Buffer<Emulator, T>) -> Self {
        Self::buffer(buffer, true)
    }

    fn buffer<T: Pod>(buffer: &Buffer<Emulator, T>, writable: bool) -> Self {
        Self(Passed::Buffer {
            address: buffer.address().to_le_bytes(),
            bytes: (buffer.len() * size_of::<T>()) as u64,
            writable,
            borrow: PhantomData,
        })
    }

    fn value(&self) -> &[u8] {
        match &self.0 {
            Passed::Bytes(bytes) => bytes,
            Passed::Buffer { address, .. } => address,
        }
    }

    fn lent(&self, argument: usize) -> Option<Lent> {
        let Passed::Buffer {
            address,
            bytes,
            writable,
            ..
        } = self.0
        else {
            return None;
        };
        Some(Lent {
            argument,
            address: u64::from_le_bytes(address),
            bytes,
            writable,
            ..Lent::default()
        })
    }
}
