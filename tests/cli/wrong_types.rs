//! Warnings about arguments that the body treats as another type.

use std::path::Path;

use crate::shell::{SAXPY, Shell, assert_has};
use crate::support;

const PROGRAMS: &str = "tests/bodies/right_types.cu";

#[test]
fn a_wrong_type_is_told_and_the_kernel_still_runs() {
    let ran = Shell::new().run(&format!(
        "run {SAXPY} --arg f32=0 --arg in:f64=0 --arg mut:f32=5"
    ));
    assert_eq!((ran.status, ran.stdout.as_str()), (Some(0), "5\n"));
    let message = "warning: argument 2 (in:f64) is declared as f64, but the body reads it as f32";
    assert_has(&ran.stderr, &[message, "saxpy.ptx:", "ld."]);
}

#[test]
#[ignore = "needs ptxas"]
fn check_lists_the_warnings() {
    let (shell, check) = (Shell::new(), format!("check {SAXPY} --arch sm_80"));
    let wrong = format!("{check} --arg i32 --arg in:f32 --arg mut:f32");
    assert_has(
        &shell.run(&wrong).stdout,
        &["argument 1 (i32) is declared as i32"],
    );
    let warnings = |command: &str| {
        let printed = shell.run(&format!("{command} --json")).stdout;
        serde_json::from_str::<serde_json::Value>(&printed).unwrap()["warnings"].take()
    };
    let warning = &warnings(&wrong)[0];
    assert!(warning["argument"] == 1 && warning["declared"] == "i32" && warning["found"] == "f32");
    assert_eq!(warning["place"]["file"], "saxpy.ptx");
    // Types that were only assumed are not the user's mistake.
    assert_eq!(warnings(&check), serde_json::json!([]));
}

/// nvcc types its loads and stores for sm_75, and leaves them untyped for sm_100.
#[test]
#[ignore = "needs nvcc"]
fn only_wrong_types_are_told() {
    let (shell, source) = (Shell::new(), std::fs::read_to_string(PROGRAMS).unwrap());
    let mut failures = String::new();
    for architecture in ["-arch=sm_75", "-arch=sm_100"] {
        shell.write(
            "all.ptx",
            support::nvcc(Path::new(PROGRAMS), &[architecture]),
        );
        let mut function = "";
        for line in source.lines().rev() {
            if let Some((head, _)) = line
                .strip_prefix("BODY ")
                .and_then(|rest| rest.split_once('('))
            {
                function = head.rsplit(' ').next().unwrap();
            }
            let Some(case) = line.strip_prefix("//: ").or(line.strip_prefix("//! ")) else {
                continue;
            };
            let (options, wrong) = case.split_once(" => ").unwrap_or((case, ""));
            let options = options.replace(' ', " --arg ");
            let ran = shell.run(&format!(
                "bind all.ptx --function {function} --loop {options}"
            ));
            let is_right = match wrong.split_once(' ') {
                None => ran.stderr.is_empty(),
                Some((argument, found)) => {
                    let message = ran.stderr.lines().next().unwrap_or_default();
                    message.starts_with(&format!("warning: argument {argument} "))
                        && message
                            .replace("as u", "as i")
                            .ends_with(&found.replace('u', "i"))
                        && ran.stderr.matches("warning:").count() == 1
                }
            };
            if !is_right || ran.status != Some(0) {
                failures += &format!("{architecture} {function}: {case}\n{}\n", ran.stderr);
            }
        }
    }
    assert!(failures.is_empty(), "{failures}");
}
