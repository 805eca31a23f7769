//! A function's name or a path is only ever data. These file names need a Unix file system.
#![cfg(unix)]

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::shell::{Ran, SAXPY, SAXPY_PTX, SAXPY_TYPES, Shell};

const KERNEL: &str = "--function saxpy_u32 --loop block-stride";

const NAMES: [&[u8]; 7] = [
    b"--version",
    b"@options",
    b"a b; touch made $(touch made)",
    b"a\n.entry extra() { ret; }",
    b"a\ncargo::rustc-cfg=extra",
    b"*\"<tag>&'\\",
    b"not UTF-8 \xff",
];

#[test]
fn a_path_leaves_no_trace_in_the_ptx_or_the_picture() {
    let shell = Shell::new();
    let ptx = shell.run(&format!("bind {SAXPY} {SAXPY_TYPES}")).output();
    let chart = "chart --loop grid-stride --length 4 --grid 1 --block 2";
    shell.run(&format!("{chart} --svg plain.svg")).output();
    for name in NAMES.map(OsStr::from_bytes) {
        let path = shell.path("").join(name);
        std::fs::write(&path, SAXPY_PTX).unwrap();
        Ran::of(
            shell
                .command(&format!("bind {KERNEL} {SAXPY_TYPES} --"))
                .arg(name),
        )
        .prints(&ptx);
        Ran::of(
            shell
                .command(chart)
                .arg([OsStr::new("--svg"), name].join(OsStr::new("="))),
        )
        .output();
        assert_eq!(std::fs::read(path).unwrap(), shell.read("plain.svg"));
    }
}

#[test]
#[ignore = "needs ptxas"]
fn a_path_reaches_no_tool_and_stays_one_string_in_json() {
    let shell = Shell::new();
    for name in NAMES.map(OsStr::from_bytes) {
        // The tools work in a folder of this name too.
        let folder = shell.path("").join(name);
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.join("f"), SAXPY_PTX).unwrap();
        let file = std::path::Path::new(name).join("f");
        let mut command = shell.command(&format!(
            "check {KERNEL} {SAXPY_TYPES} --arch sm_80 --json --"
        ));
        command.arg(&file).env("TMPDIR", &folder);
        let json: serde_json::Value =
            serde_json::from_str(&Ran::of(&mut command).output()).unwrap();
        assert_eq!(
            json["rewrites"][0]["place"]["file"],
            *file.to_string_lossy()
        );
        assert_eq!(json["architectures"][0]["calls"], 0, "{json}");
        assert_eq!(std::fs::read_dir(folder).unwrap().count(), 1);
    }
    assert_eq!(
        std::fs::read_dir(shell.path("")).unwrap().count(),
        2 + NAMES.len()
    );
}

#[test]
fn a_function_name_is_only_looked_up() {
    let shell = Shell::new();
    for name in [
        "saxpy_u32; ret",
        "saxpy_u32\n.entry extra",
        "saxpy_u32 */",
        "saxpy.*",
        "",
        "%s{}",
    ] {
        let mut command = shell.command(&format!(
            "bind saxpy.ptx --loop grid-stride {SAXPY_TYPES} --function"
        ));
        Ran::of(command.arg(name)).fails(&[&format!("there is no function {name:?}")]);
    }
    // The source form of a mangled name finds it, and the PTX has only the mangled form.
    shell.write("f.ptx", ".func _ZN1SdVEj(.reg .b32 i) { ret; }");
    let bind = |name: &str| {
        Ran::of(
            shell
                .command("bind f.ptx --loop grid-stride --function")
                .arg(name),
        )
    };
    bind("S::operator/=").prints(&bind("_ZN1SdVEj").output());
}
