//! A quick, seeded run of the fuzz targets. `scripts/fuzz` runs them for longer, guided by coverage.
#![cfg(feature = "emulator")]

mod harness;
mod machine_code;
mod mutate;
#[path = "../support/mod.rs"]
mod support;

use std::panic::catch_unwind;

const KERNELS: &str = include_str!("kernels.ptx");

/// The paragraphs of a file that hold a function or a kernel, without their comments.
fn seeds(files: &[&str]) -> Vec<String> {
    let paragraphs = files.iter().flat_map(|file| file.split("\n\n"));
    let code = |text: &str| {
        let lines = text.lines().filter_map(|line| line.split("//").next());
        lines.map(|line| format!("{line}\n")).collect::<String>()
    };
    let seeds = paragraphs.map(code);
    seeds.filter(|text| text.contains(".visible")).collect()
}

fn bodies() -> Vec<String> {
    seeds(&[
        include_str!("../bodies/awkward.ptx"),
        include_str!("../bodies/unusual.ptx"),
        &include_str!("../bodies/saxpy.ptx")
            .replace("\n\n", "\n")
            .replace("\n}", "\n}\n"),
    ])
}

fn mutants(seeds: Vec<String>, count: usize) -> impl Iterator<Item = String> {
    let mut rng = fastrand::Rng::with_seed(count as u64);
    (0..count).map(move |index| {
        let seed = seeds[index % seeds.len()].clone();
        (0..rng.u8(1..4)).fold(seed, |text, _| {
            mutate::mutate(&text, rng.choice(&seeds).unwrap(), &mut rng)
        })
    })
}

#[test]
fn mutated_bodies_bind_or_are_refused() {
    let count = 3000;
    let bound = mutants(bodies(), count).filter(|text| {
        let kernels = catch_unwind(|| harness::bind(text.as_bytes()));
        !kernels.unwrap_or_else(|_| panic!("on:\n{text}")).is_empty()
    });
    let bound = bound.count();
    assert!((count / 4..count).contains(&bound), "{bound} were bound");
}

#[test]
fn mutated_kernels_run_or_are_refused() {
    let seeds = seeds(&[KERNELS]);
    for seed in &seeds {
        assert_eq!(harness::emulate(seed.as_bytes()), 1, "{seed}");
    }
    let count = 3000;
    let ran = mutants(seeds, count).filter(|text| {
        let ran = catch_unwind(|| harness::emulate(text.as_bytes()));
        ran.unwrap_or_else(|_| panic!("on:\n{text}")) > 0
    });
    let ran = ran.count();
    assert!((count / 10..count).contains(&ran), "{ran} ran to their end");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn a_mutant_that_ptxas_takes_is_read_and_still_assembles_once_bound() {
    let options = ["-c", "-arch=sm_75", "-O0", "--disable-warnings"];
    let mut compared = 0;
    for body in mutants(bodies(), 150) {
        let module = format!(".version 7.0\n.target sm_75\n.address_size 64\n{body}");
        if support::try_assemble("PTXAS", &module, &options).is_err() {
            continue;
        }
        let error = ptx_stride::Body::<u32, ()>::parse(&module, "absent").unwrap_err();
        assert_ne!(error.kind(), ptx_stride::ErrorKind::Syntax, "{error}");
        for kernel in harness::bind(module.as_bytes()) {
            let outcome = support::try_assemble("PTXAS", &kernel, &options);
            assert!(outcome.is_ok(), "{module}\n{}", outcome.unwrap_err());
            compared += 1;
        }
    }
    assert!(compared > 50, "only {compared} kernels were assembled");
}
