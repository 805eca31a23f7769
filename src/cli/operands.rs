//! The arguments of `run`: from their text to a device, and back out as text or files.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::argument::{Argument, Contents, Kind};
use super::number::Number;
use super::{Failure, Outcome, files, npy};
use crate::backend::{Backend, Lent, Memory, Zeroed};
use crate::plan::{RawArg, Role};
use crate::{Error, ErrorKind, Result};

/// Buffers pass to and from the device in pieces of this size, so the host needs no second copy.
const PIECE_BYTES: usize = 1 << 20;

/// An argument whose values are well formed, but not yet read from a file or allocated.
pub(super) struct Input<'a> {
    /// Counted from 1.
    number: usize,
    kind: &'a Kind,
    data: Data<'a>,
}

enum Data<'a> {
    Value(Vec<u8>),
    Buffer(Number, Contents<'a>),
}

impl<'a> Input<'a> {
    /// `end` is that of the range, if there is one.
    pub fn parse_all(arguments: &'a [Argument], end: Option<u64>) -> Outcome<Vec<Self>> {
        let parse = |(number, argument): (usize, &'a Argument)| {
            let kind = &argument.kind;
            let data = match kind {
                Kind::Scalar(number) => argument.value(&[*number]).map(Data::Value),
                Kind::Struct(fields) => argument.value(fields).map(Data::Value),
                Kind::Buffer(_, element) => (argument.contents(*element, end))
                    .map(|contents| Data::Buffer(*element, contents)),
            };
            let data = data.map_err(|cause| Failure::Usage(blame(number, kind, cause)))?;
            Ok(Self { number, kind, data })
        };
        (1..).zip(arguments).map(parse).collect()
    }

    pub fn file(&self) -> Option<&'a Path> {
        match self.data {
            Data::Buffer(_, Contents::File(path)) => Some(path),
            _ => None,
        }
    }

    /// Where `--out folder` puts this argument, if it is a result.
    pub fn destination(&self, folder: &Path) -> Outcome<Option<PathBuf>> {
        match self.kind {
            Kind::Buffer(Role::Mut | Role::Out, element) if npy::dtype(*element).is_none() => {
                let cause = "NumPy has no such type, so --out cannot write it";
                Err(Failure::Usage(blame(self.number, self.kind, cause)))
            }
            Kind::Buffer(Role::Mut | Role::Out, _) => Ok(Some(result_path(folder, self.number))),
            _ => Ok(None),
        }
    }

    pub fn upload<D: Backend>(self, device: &D) -> Outcome<Operand<D::Memory>> {
        let Self { number, kind, data } = self;
        let failed = |cause: String| Failure::Failed(blame(number, kind, cause));
        let (element, contents) = match data {
            Data::Value(bytes) => return Ok(Operand::Value(bytes)),
            Data::Buffer(element, contents) => (element, contents),
        };
        let is_iota = matches!(contents, Contents::Iota(_));
        let npy::Array { shape, bytes } = match contents {
            Contents::File(path) => npy::read(path, element).map_err(failed)?,
            Contents::Zeros(length) | Contents::Iota(length) => npy::Array {
                shape: vec![length],
                bytes: Vec::new(),
            },
            Contents::Listed(bytes) => npy::Array {
                shape: vec![(bytes.len() / element.bytes) as u64],
                bytes,
            },
        };
        let filled = || {
            let mut buffer = Buffer::zeroed(device, number, kind, element, shape)?;
            match is_iota {
                true => buffer.count_up()?,
                false if bytes.is_empty() => {}
                false => buffer.memory.write(0, &bytes)?,
            }
            Ok(Operand::Buffer(buffer))
        };
        filled().map_err(|error: Error| failed(error.to_string()))
    }
}

fn blame(number: usize, kind: &Kind, cause: impl std::fmt::Display) -> String {
    format!("argument {number} ({kind}): {cause}")
}

fn result_path(folder: &Path, number: usize) -> PathBuf {
    folder.join(format!("arg{number}.npy"))
}

/// An argument that is ready for a launch.
pub(super) enum Operand<M> {
    Value(Vec<u8>),
    Buffer(Buffer<M>),
}

impl<M: Memory> Operand<M> {
    pub fn raw(&self) -> RawArg<'_> {
        match self {
            Self::Value(bytes) => RawArg::Value(bytes),
            Self::Buffer(buffer) => RawArg::Buffer {
                address: buffer.lent.address,
                bytes: buffer.lent.bytes,
                origin: buffer.lent.origin,
            },
        }
    }

    /// The bytes of the kernel's parameter.
    pub fn parameter(&self) -> &[u8] {
        match self {
            Self::Value(bytes) => bytes,
            Self::Buffer(buffer) => bytemuck::bytes_of(&buffer.lent.address),
        }
    }

    pub fn buffer(&self) -> Option<&Buffer<M>> {
        match self {
            Self::Value(_) => None,
            Self::Buffer(buffer) => Some(buffer),
        }
    }
}

pub(super) struct Buffer<M> {
    pub lent: Lent,
    memory: M,
    element: Number,
    shape: Vec<u64>,
}

impl<M: Memory> Buffer<M> {
    fn zeroed(
        device: &impl Backend<Memory = M>,
        argument: usize,
        kind: &Kind,
        element: Number,
        shape: Vec<u64>,
    ) -> Result<Self> {
        let length: u64 = shape.iter().product();
        let bytes = usize::try_from(u128::from(length) * element.bytes as u128).map_err(|_| {
            let message = format!("out of memory: {length} elements of {}", element.name);
            Error::new(ErrorKind::Device, message)
        })?;
        let memory = device.allocate(Zeroed(bytes))?;
        let lent = Lent {
            argument,
            address: memory.address(),
            bytes: bytes as u64,
            writable: kind.parameter().is_writable(),
            origin: memory.origin(),
        };
        Ok(Self {
            lent,
            memory,
            element,
            shape,
        })
    }

    /// The offset and the size of each piece.
    fn pieces(&self) -> impl Iterator<Item = (usize, usize)> + use<M> {
        let end = self.lent.bytes as usize;
        let offsets = (0..end).step_by(PIECE_BYTES);
        offsets.map(move |offset| (offset, PIECE_BYTES.min(end - offset)))
    }

    fn count_up(&mut self) -> Result<()> {
        let (element, mut piece) = (self.element, Vec::new());
        for (offset, bytes) in self.pieces() {
            piece.clear();
            for index in offset / element.bytes..(offset + bytes) / element.bytes {
                element.cast(index as u64, &mut piece);
            }
            self.memory.write(offset, &piece)?;
        }
        Ok(())
    }

    fn download(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        self.pieces().map(|(offset, bytes)| {
            let mut piece = vec![0; bytes];
            self.memory.read(offset, &mut piece).map(|()| piece)
        })
    }

    /// Prints the elements on one line.
    pub fn print(&self, out: &mut impl Write) -> Outcome {
        let mut separator: &[u8] = b"";
        for piece in self.download() {
            for value in piece?.chunks_exact(self.element.bytes) {
                out.write_all(std::mem::replace(&mut separator, b" "))?;
                self.element.print(value, out)?;
            }
        }
        Ok(writeln!(out)?)
    }

    pub fn save(&self, folder: &Path) -> Outcome {
        files::replace(&result_path(folder, self.lent.argument), |file| {
            let dtype = npy::dtype(self.element).ok_or(io::ErrorKind::Unsupported)?;
            npy::write_header(&mut *file, dtype, &self.shape)?;
            self.download()
                .try_for_each(|piece| file.write_all(&piece.map_err(io::Error::other)?))
        })
    }
}
