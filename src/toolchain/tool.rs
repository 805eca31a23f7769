//! Running one of NVIDIA's tools. Each runs in a new folder, on files with fixed names, so no path or
//! name of the user's is ever on its command line.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{fs, io};

use tempfile::TempDir;

use crate::{Error, ErrorKind, Result};

pub(super) fn failure(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Toolchain, message)
}

pub(super) fn cannot(verb: &str, path: &Path, cause: io::Error) -> Error {
    let message = format!("cannot {verb} {}: {cause}", path.display());
    Error::new(ErrorKind::Io, message)
}

/// A folder that is removed on drop.
pub(super) struct Scratch(TempDir);

impl Scratch {
    pub fn holding(name: &str, contents: &[u8]) -> Result<Self> {
        let folder = tempfile::tempdir()
            .map_err(|cause| cannot("make a folder in", &std::env::temp_dir(), cause))?;
        let path = folder.path().join(name);
        fs::write(&path, contents).map_err(|cause| cannot("write", &path, cause))?;
        Ok(Self(folder))
    }

    pub fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        fs::read(self.0.path().join(name))
    }

    pub fn run(&self, program: &Path, prepare: impl FnOnce(&mut Command)) -> Result<Output> {
        let mut command = Command::new(anchored(program));
        command.current_dir(self.0.path()).stdin(Stdio::null());
        prepare(command.env("TMPDIR", self.0.path()));
        (command.output())
            .map_err(|cause| failure(format!("cannot run {}: {cause}", program.display())))
    }
}

/// A path that means the same from another folder. A bare name is left for `PATH` to find.
pub(super) fn anchored(program: &Path) -> PathBuf {
    let has_folder = program.components().count() > 1;
    let absolute = std::path::absolute(program).ok().filter(|_| has_folder);
    absolute.unwrap_or_else(|| program.to_owned())
}

/// The number at the start of `text`.
pub(super) fn leading_number(text: &str) -> Option<u64> {
    text.split_whitespace().next()?.parse().ok()
}
