//! Standard output that is closed or full, and the progress bar.

use std::process::Command;

use crate::shell::{BINARY, Ran, SAXPY, SAXPY_TYPES, Shell, assert_has};

fn commands() -> [String; 3] {
    [
        format!("bind {SAXPY} {SAXPY_TYPES}"),
        "run idle.ptx --function f --loop grid-stride --length 1 --arg mut:u32=iota:100000"
            .to_owned(),
        "chart --loop grid-stride --length 9 --grid 1 --block 2".to_owned(),
    ]
}

fn closed_pipe() -> std::io::PipeWriter {
    std::io::pipe().unwrap().1
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let shell = Shell::new();
    for line in commands().into_iter().chain(["run --help".to_owned()]) {
        Ran::of(shell.command(&line).stdout(closed_pipe())).prints("");
    }
    let mut failing = shell.command("bind gone.ptx --function f --loop map");
    Ran::of(failing.stderr(closed_pipe())).fails(&[]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error() {
    let shell = Shell::new();
    for line in commands() {
        let full = std::fs::File::options()
            .write(true)
            .open("/dev/full")
            .unwrap();
        Ran::of(shell.command(&line).stdout(full)).fails(&["cannot write to standard output"]);
    }
}

/// Runs its arguments with a terminal as standard error, and prints what they draw there, until they
/// end or have drawn a bar.
const TERMINAL: &str = r"
import os, pty, subprocess, sys
screen, terminal = pty.openpty()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=terminal)
os.close(terminal)
drawn: bytes = b''
try:
    while b'left' not in drawn and (more := os.read(screen, 4096)):
        drawn += more
except OSError:
    pass
child.kill()
child.wait()
print(drawn.decode(errors='replace'), end='')
";

#[test]
#[cfg(unix)]
#[ignore = "needs Python, for a terminal"]
fn only_a_long_run_draws_a_bar_on_a_terminal() {
    let shell = Shell::new();
    let drawn = |length: &str| {
        let options = "--function f --loop block-stride --serialization 1 --arg mut:u8=0 --length";
        let mut python = Command::new("python3");
        python
            .args(["-c", TERMINAL, BINARY, "run"])
            .arg(shell.path("idle.ptx"));
        Ran::of(
            python
                .args(options.split(' '))
                .arg(length)
                .env("TERM", "xterm"),
        )
        .output()
    };
    assert_has(&drawn("4096000000"), &["emulating", "/16,000,000 blocks"]);
    assert_eq!(drawn("0"), "");
}
