//! What a report and a rejection say, and the files for embedding.

use std::fs;
use std::process::Command;

use ptx_stride::toolchain::Check;
use ptx_stride::{Body, ErrorKind, GridStride, Mut, Source};

use crate::{assert_has, bound, saxpy, support};

#[test]
#[ignore = "needs ptxas"]
fn a_rejection_gives_each_faulty_line_once_in_its_own_file() {
    let body =
        ".extern .func g();\n.func f(.reg .b32 i, .reg .b64 p) {\n  call g;\n  frob.u32 i, i;\n}";
    let helper = "\n\n\n\n.visible .func g() { blip; }";
    let sources = [("body.ptx", body), ("helper.ptx", helper)]
        .map(|(name, ptx)| Source::new(name, ptx).unwrap());
    let body = Body::<u32, (Mut<u32>,)>::link(&sources, "f").unwrap();
    let kernel = body.bind(GridStride::default().unroll(4)).unwrap();
    for variable in ["PTXAS", "PTXAS_12"] {
        let check = Check::new(["sm_80"]).ptxas(std::env::var_os(variable).unwrap());
        let error = check.run(&kernel).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Toolchain);
        assert_eq!(error.place().unwrap().to_string(), "helper.ptx:5:22");
        let text = error.to_string();
        assert_eq!(
            text.matches("body.ptx:4:3\n4 |   frob.u32 i, i;\n  |   ^")
                .count(),
            1,
            "{text}"
        );
        assert!(!text.contains("kernel.ptx"), "{text}");
    }
}

#[test]
#[ignore = "needs ptxas"]
fn a_target_above_the_architecture_gets_a_hint() {
    let ptx =
        ".version 7.8\n.target sm_90\n.address_size 64\n.func f(.reg .b32 i, .reg .b64 p) { ret; }";
    let error = Check::new(["sm_80"]).run(&bound("f.ptx", ptx, GridStride::default()));
    assert_has(error.unwrap_err(), &["for sm_80", "with_target"]);
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn a_report_names_the_line_in_the_way_and_no_file_name_starts_a_line() {
    let chase = ".func f(.reg .b32 i, .reg .b64 p) {\nld.u64 p, [p];\nst.u32 [p], i;\n}";
    let kernel = bound(
        "cargo::a\ncargo::b\rcargo::c.ptx",
        chase,
        GridStride::default(),
    );
    let report = Check::new(["sm_80"]).run(&kernel).unwrap();
    assert_eq!(report.rewrites(), kernel.rewrites());
    assert_eq!(report.moves(), kernel.moves());
    let text = report.to_string();
    assert_has(
        &text,
        &[
            "global space    1 of 2 applied",
            "c.ptx:3:1, because",
            "\nmoved ",
            "c.ptx:2:1)",
        ],
    );
    assert!(
        text.split(['\n', '\r'])
            .all(|line| !line.trim().starts_with("cargo:")),
        "{text}"
    );
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn saved_files_compile_into_a_program_wherever_they_are() {
    let (kernel, root) = (saxpy(), tempfile::tempdir().unwrap());
    let report = Check::new(["sm_75", "sm_90a"]).run(&kernel).unwrap();
    let folder = root.path().join(if cfg!(unix) {
        "-a \"b\"); \\ {c}"
    } else {
        "-a b"
    });
    report.save(&folder).unwrap();

    let program = "include!(\"embed.rs\");
        fn main() {
            print!(\"{ENTRY}{PTX}\");
            CUBINS.iter().for_each(|cubin| print!(\"{cubin:?}\"));
        }";
    fs::write(folder.join("main.rs"), program).unwrap();
    support::run(
        Command::new("rustc")
            .args(["--deny=warnings", "main.rs"])
            .current_dir(&folder),
    );
    let cubins = ["sm_75", "sm_90a"].iter().zip(report.assemblies());
    let cubins: String = cubins
        .map(|(name, one)| format!("{:?}", (name, one.cubin())))
        .collect();
    let printed = support::run(&mut Command::new(folder.join("main")));
    assert!(printed == format!("{}{}{cubins}", kernel.entry(), kernel.ptx()));

    let again = Check::new(["sm_75"]).run(&kernel).unwrap();
    assert!(again.assemblies()[0].cubin() == report.assemblies()[0].cubin());
    assert_eq!(
        report.save(folder.join("main.rs")).unwrap_err().kind(),
        ErrorKind::Io
    );
}
