//! A kernel around a few lines of PTX, and what to expect of its reports.

use ptx_stride::emulator::{Argument, Entry};
use ptx_stride::{Device, Emulator, Error, ErrorKind, Result, Source};

pub const WORDS: usize = 1024;

/// The kernel's first argument is read-only and holds 0, 1, 2 and so on. Its second starts as zeros.
/// `%from` and `%to` point at the word of each that has the thread's `%position` in the grid.
pub struct Test {
    pub ptx: String,
}

impl Test {
    pub fn new(body: &str) -> Self {
        Self::with("", body)
    }

    /// `items` stand before the kernel.
    pub fn with(items: &str, body: &str) -> Self {
        let ptx = format!(
            ".version 8.8\n.target sm_100\n.address_size 64\n{items}
            .entry test(.param .u64 input, .param .u64 output) {{
                .reg .b32 %thread, %block, %position, %r<10>;
                .reg .b64 %in, %out, %from, %to, %rd<10>;
                .reg .pred %p<4>;
                ld.param.u64 %in, [input];
                ld.param.u64 %out, [output];
                mov.u32 %thread, %tid.x;
                mov.u32 %block, %ctaid.x;
                mov.u32 %position, %ntid.x;
                mad.lo.u32 %position, %block, %position, %thread;
                mad.wide.u32 %from, %position, 4, %in;
                mad.wide.u32 %to, %position, 4, %out;
                {body}
            }}"
        );
        Self { ptx }
    }

    pub fn entry(&self, emulator: &Emulator) -> Result<Entry> {
        emulator
            .load_module(&Source::new("test.ptx", &self.ptx)?)?
            .entry("test")
    }

    pub fn try_run(&self, emulator: &Emulator, blocks: u32, threads: u32) -> Result<Vec<u32>> {
        let input: Vec<u32> = (0..WORDS as u32).collect();
        launch(
            emulator,
            &self.entry(emulator)?,
            &input,
            [blocks, 1, 1],
            [threads, 1, 1],
        )
    }

    /// The output, which has to be the same with all checks and with none.
    #[track_caller]
    pub fn run(&self, blocks: u32, threads: u32) -> Vec<u32> {
        let output = self.try_run(&Emulator::new(), blocks, threads).unwrap();
        let unchecked = self.try_run(&Emulator::new().without_checks(), blocks, threads);
        assert_eq!(unchecked.unwrap(), output);
        output
    }

    /// Asserts what each thread leaves at `%to`.
    #[track_caller]
    pub fn gives(&self, blocks: u32, threads: u32, expected: impl Fn(u32) -> u32) {
        let expected: Vec<u32> = (0..blocks * threads).map(expected).collect();
        assert_eq!(self.run(blocks, threads)[..expected.len()], expected);
    }

    #[track_caller]
    pub fn faults(&self, blocks: u32, threads: u32, message: &str) -> Error {
        self.fails_on(
            &Emulator::new(),
            [blocks, threads],
            ErrorKind::Fault,
            message,
        )
    }

    /// Asserts the first line of the error, and that it points at the line marked `// here`. If a line
    /// is marked `// there`, a note has to point at that.
    #[track_caller]
    pub fn fails_on(
        &self,
        emulator: &Emulator,
        [blocks, threads]: [u32; 2],
        kind: ErrorKind,
        message: &str,
    ) -> Error {
        let Err(error) = self.try_run(emulator, blocks, threads) else {
            panic!("no error, where `{message}` is expected");
        };
        let text = error.to_string();
        assert_eq!(
            (error.kind(), text.lines().next()),
            (kind, Some(message)),
            "{text}"
        );
        assert_eq!(
            error.place().map(|place| place.line()),
            line_of(&self.ptx, "// here"),
            "{text}"
        );
        if let Some(line) = line_of(&self.ptx, "// there") {
            let (_, notes) = text.split_once("note:").unwrap();
            assert_mentions(notes, &format!("--> test.ptx:{line}:"));
        }
        error
    }
}

/// Launches a kernel of a read-only and a writable buffer, with 1 KiB of dynamic shared memory.
pub fn launch(
    emulator: &Emulator,
    entry: &Entry,
    input: &[u32],
    grid: [u32; 3],
    block: [u32; 3],
) -> Result<Vec<u32>> {
    let (input, mut output) = (emulator.upload(input)?, emulator.zeros::<u32>(WORDS)?);
    let arguments = [Argument::read_only(&input), Argument::writable(&mut output)];
    entry.launch(grid, block, 1024, &arguments)?;
    output.to_vec()
}

pub fn line_of(text: &str, marker: &str) -> Option<u32> {
    let index = text.lines().position(|line| line.contains(marker))?;
    Some(index as u32 + 1)
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "`{part}` is not in:\n{text}");
}
