//! The bound module's `.version` and `.target`.

use ptx_stride::*;

use crate::{assert_error, support};

fn body(header: &str) -> Body<u32, (In<u32>,)> {
    Body::parse(
        format!("{header}\n.func f(.reg .b32 i, .reg .b64 x) {{ ld.u32 i, [x]; }}"),
        "f",
    )
    .unwrap()
}

fn stamped(version: &str, target: &str) -> Body<u32, (In<u32>,)> {
    body(&format!(
        ".version {version}\n.target {target}\n.address_size 64"
    ))
}

fn header(kernel: Result<Kernel<u32, (In<u32>,)>>) -> String {
    let kernel = kernel.unwrap();
    let value = |key| {
        kernel
            .ptx()
            .lines()
            .find_map(|line| line.strip_prefix(key))
            .unwrap()
    };
    format!("{} {}", value(".version "), value(".target "))
}

#[test]
fn binding_raises_nothing_beyond_what_is_needed() {
    for (version, target, expected) in [
        ("9.5", "sm_75", "9.5 sm_75"),
        ("4.0", "sm_50", "4.0 sm_50"),
        ("7.5", "sm_89", "7.8 sm_89"),
        ("7.8", "sm_90a", "8.0 sm_90a"),
        ("7.0", "sm_100", "8.6 sm_100"),
        ("8.10", "sm_120", "8.10 sm_120"),
        ("12.0", "sm_999", "12.0 sm_999"),
        (
            "7.0",
            "sm_75, texmode_independent, debug",
            "7.0 sm_75, texmode_independent",
        ),
    ] {
        assert_eq!(
            header(stamped(version, target).bind(GridStride::default())),
            expected
        );
    }
    assert_eq!(
        header(stamped("4.0", "sm_50").bind(WarpPerElement::default())),
        "6.0 sm_50"
    );
    assert_eq!(header(body("").bind(GridStride::default())), "7.0 sm_75");
}

#[test]
fn the_user_may_name_a_version_and_a_target() {
    assert_eq!(
        header(
            stamped("9.5", "sm_75")
                .with_version("6.3")
                .unwrap()
                .bind(GridStride::default())
        ),
        "6.3 sm_75"
    );
    assert_eq!(
        header(
            stamped("7.5", "sm_75")
                .with_target("sm_89")
                .unwrap()
                .bind(GridStride::default())
        ),
        "7.8 sm_89"
    );
    assert_error(
        body("").with_version("7.0\n.entry"),
        ErrorKind::Bind,
        &["not a PTX version"],
    );
    assert_error(
        body("").with_target("sm_+80"),
        ErrorKind::Bind,
        &["not an architecture"],
    );
}

#[test]
fn targets_of_several_modules_compare_as_numbers() {
    let module = |target: &str, code: &str| {
        Source::new(target, format!(".version 8.0\n.target {target}\n{code}")).unwrap()
    };
    for (other, expected) in [
        ("sm_100", "8.6 sm_100"),
        ("sm_90a", "8.0 sm_90a"),
        ("sm_75", "8.0 sm_90"),
    ] {
        let sources = [
            module("sm_90", ".func f(.reg .b32 i, .reg .b64 x) { }"),
            module(other, ""),
        ];
        assert_eq!(
            header(
                Body::link(&sources, "f")
                    .unwrap()
                    .bind(GridStride::default())
            ),
            expected
        );
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn each_raised_version_is_the_lowest_that_ptxas_takes() {
    let targets = "50 52 60 70 72 75 80 86 87 88 89 90 90a 100 100f 103 107 110 120 120f 121";
    for target in targets.split(' ').map(|number| format!("sm_{number}")) {
        let kernel = stamped("1.0", &target).bind(GridStride::default()).unwrap();
        let number: u32 = target
            .trim_matches(|c: char| !c.is_ascii_digit())
            .parse()
            .unwrap();
        let arch = format!("-arch={}", if number < 75 { "sm_75" } else { &target });
        support::assemble_with("PTXAS", kernel.ptx(), &[&arch]);

        let version = header(Ok(kernel.clone()))
            .split(' ')
            .next()
            .unwrap()
            .to_owned();
        let (major, minor) = version
            .split_once('.')
            .map(|(major, minor)| (major.parse::<u32>().unwrap(), minor.parse::<u32>().unwrap()))
            .unwrap();
        let lower = if minor == 0 {
            format!("{}.0", major - 1)
        } else {
            format!("{major}.{}", minor - 1)
        };
        let lowered = kernel
            .ptx()
            .replace(&format!(".version {version}"), &format!(".version {lower}"));
        let errors = support::try_assemble("PTXAS", &lowered, &[&arch]).unwrap_err();
        assert!(errors.contains("does not support"), "{target}: {errors}");
    }
    // An old target keeps its plain loads.
    support::assert_both_assemble(
        stamped("3.1", "sm_30")
            .bind(GridStride::default())
            .unwrap()
            .ptx(),
    );
}
