//! A folder to run the binary in, and what a run gave.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ptx-stride");
pub const SAXPY_PTX: &str = include_str!("../bodies/saxpy.ptx");

/// The file and the options of a kernel, and the types of its arguments.
pub const SAXPY: &str = "saxpy.ptx --function saxpy_u32 --loop block-stride";
pub const SAXPY_TYPES: &str = "--arg f32 --arg in:f32 --arg mut:f32";

pub struct Shell(TempDir);

impl Shell {
    /// A new folder with `saxpy.ptx`, and with `idle.ptx`, whose `f` takes a buffer and does nothing.
    pub fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.write("saxpy.ptx", SAXPY_PTX);
        shell.write(
            "idle.ptx",
            ".func f(.reg .b32 i, .reg .b64 buffer) { ret; }",
        );
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The binary, with the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.current_dir(self.0.path());
        command.args(line.split_whitespace());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Passes one buffer through a kernel that leaves it alone. More options may follow it.
    pub fn echo(&self, argument: &str) -> Ran {
        self.run(&format!(
            "run idle.ptx --function f --loop grid-stride --length 1 --arg {argument}"
        ))
    }
}

#[derive(Debug)]
#[must_use]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    /// The output of a run that succeeded and had nothing else to say.
    #[track_caller]
    pub fn output(self) -> String {
        assert_eq!((self.status, self.stderr.as_str()), (Some(0), ""));
        self.stdout
    }

    #[track_caller]
    pub fn prints(self, expected: &str) {
        assert_eq!(self.output(), expected);
    }

    #[track_caller]
    pub fn fails(self, parts: &[&str]) {
        self.ends_with(1, parts);
    }

    #[track_caller]
    pub fn misused(self, parts: &[&str]) {
        self.ends_with(2, parts);
    }

    #[track_caller]
    fn ends_with(self, status: i32, parts: &[&str]) {
        assert_eq!(
            (self.status, self.stdout.as_str()),
            (Some(status), ""),
            "{}",
            self.stderr
        );
        assert_has(&self.stderr, parts);
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// The line that `run` prints for these values.
pub fn line(values: impl IntoIterator<Item = impl ToString>) -> String {
    let texts: Vec<String> = values.into_iter().map(|value| value.to_string()).collect();
    texts.join(" ") + "\n"
}
