//! Writing files so that nothing is lost: no input is replaced, and no file is left half written.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;

use super::{Failure, Outcome};

pub(super) fn cannot_write(path: &Path, cause: io::Error) -> Failure {
    Failure::Failed(format!("cannot write {}: {cause}", path.display()))
}

/// Refuses an output that is one of the inputs, under any name.
pub(super) fn protect(inputs: &[&Path], output: &Path) -> Outcome {
    let Ok(real) = fs::canonicalize(output) else {
        return Ok(());
    };
    let is_same = |input: &&&Path| fs::canonicalize(input).is_ok_and(|input| input == real);
    inputs.iter().find(is_same).map_or(Ok(()), |input| {
        Err(Failure::Failed(format!(
            "writing {} would replace the input {}; choose another place for the output",
            output.display(),
            input.display()
        )))
    })
}

/// Writes beside `path`, and renames once all is written. A device or a pipe is written in place.
pub(super) fn replace(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Outcome {
    let fill = |file: &File| {
        let mut writer = BufWriter::new(file);
        write(&mut writer).and_then(|()| io::Write::flush(&mut writer))
    };
    let written = || {
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return fill(&File::create(path)?);
        }
        // Through a link, not over it.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path);
        // Unlike `tempfile_in`, this gives the file the usual permissions.
        let draft = tempfile::Builder::new().make_in(folder, |name| File::create_new(name))?;
        fill(draft.as_file())?;
        draft
            .persist(&path)
            .map(drop)
            .map_err(|failed| failed.error)
    };
    written().map_err(|cause| cannot_write(path, cause))
}
