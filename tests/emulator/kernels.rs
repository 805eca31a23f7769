//! Whole kernels as nvcc compiles them, under every check, against sums and sorts on the host.

use std::sync::{Arc, Mutex};

use ptx_stride::emulator::{Argument, Module};
use ptx_stride::{Device, Emulator, ErrorKind, Result};

use crate::test_kernel::{WORDS, assert_mentions, launch, line_of};
use crate::tools::nvcc;

fn input() -> Vec<u32> {
    let mut rng = fastrand::Rng::with_seed(7);
    (0..WORDS).map(|_| rng.u32(..200)).collect()
}

fn running_sums(values: &[u32]) -> Vec<u32> {
    (1..=values.len())
        .map(|end| values[..end].iter().sum())
        .collect()
}

fn sorted(values: &[u32]) -> Vec<u32> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    sorted
}

/// What the kernel with this name has to leave at the start of its output.
fn expected(name: &str) -> Vec<u32> {
    let input = input();
    let by_block = |each: fn(&[u32]) -> Vec<u32>| input.chunks(256).flat_map(each).collect();
    let matrix =
        |each: &dyn Fn(usize, usize) -> u32| (0..WORDS).map(|at| each(at / 32, at % 32)).collect();
    match name {
        "last_block_sum" | "locked_sum" | "swapped_sum" | "whole_grid_sum" => {
            vec![input.iter().sum()]
        }
        "chained_scan" | "look_back_scan" => running_sums(&input),
        "prepare_look_back" => Vec::new(),
        "onesweep" => sorted(&input),
        "transpose" => matrix(&|row, column| input[column * 32 + row]),
        "matrix_square" => matrix(&|row, column| {
            (0..32)
                .map(|k| input[row * 32 + k] * input[k * 32 + column])
                .sum()
        }),
        "histogram" => (0..16)
            .map(|bin| input.iter().filter(|&value| value % 16 == bin).count() as u32)
            .collect(),
        "count_odd" => by_block(|block| vec![block.iter().map(|value| value % 2).sum()]),
        _ if name.ends_with("_scan") => by_block(running_sums),
        _ if name.ends_with("_sort") => by_block(sorted),
        _ => by_block(|block| vec![block.iter().sum()]),
    }
}

struct Loaded {
    emulator: Emulator,
    module: Module,
    threads: u32,
}

impl Loaded {
    fn run(&self, name: &str) -> Result<Vec<u32>> {
        let (grid, block) = match name {
            "transpose" | "matrix_square" => ([2, 2, 1], [16, 16, 1]),
            _ => ([4, 1, 1], [self.threads, 1, 1]),
        };
        launch(
            &self.emulator,
            &self.module.entry(name)?,
            &input(),
            grid,
            block,
        )
    }

    fn check(&self, names: &str) {
        let failure = |name: &str| match self.run(name) {
            Ok(output) if output.starts_with(&expected(name)) => None,
            Ok(output) => Some(format!("{name} gives {:?}", &output[..16])),
            Err(error) => Some(format!("{name}: {error}")),
        };
        let failures: Vec<String> = names.split_whitespace().filter_map(failure).collect();
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }

    fn convolves_with_constants_from_the_host(&self) {
        self.module
            .write_variable("weights", &[1u32, 10, 100])
            .unwrap();
        let values = input();
        let (samples, mut out) = (
            self.emulator.upload(&values).unwrap(),
            self.emulator.zeros::<u32>(WORDS).unwrap(),
        );
        let signal = [5, samples.address()];
        let arguments = [Argument::value(&signal), Argument::writable(&mut out)];
        assert_mentions(self.module.entry("convolve").unwrap_err(), "is ambiguous");
        let entry = self.module.entry("filters::convolve<3>").unwrap();
        entry.launch([4, 1, 1], [256, 1, 1], 0, &arguments).unwrap();
        let at = |position: usize| values[position % WORDS];
        let expected: Vec<u32> = (0..WORDS)
            .map(|p| at(p + 5) + 10 * at(p + 6) + 100 * at(p + 7))
            .collect();
        assert_eq!(out.to_vec().unwrap(), expected);
        assert_eq!(
            self.module.read_variable::<u32>("block_sums").unwrap(),
            self::expected("tree_sum")
        );
    }

    fn reports_faults(&self, flags: &str) {
        let cpp_line = |marker: &str| {
            format!(
                "kernels.cu:{}",
                line_of(include_str!("cpp/kernels.cu"), marker).unwrap()
            )
        };
        let failed = self.run("insist").unwrap_err();
        assert_eq!(failed.kind(), ErrorKind::Fault);
        assert_mentions(&failed, "block 1, thread 44: assertion `");
        assert_mentions(&failed, &cpp_line("KERNEL(insist)"));

        let overrun = self.run("overrun").unwrap_err();
        assert_mentions(
            &overrun,
            "block 3, thread 255: out-of-bounds read: 4 bytes at offset 4096 of argument 1",
        );
        let race = self.run("missing_barrier").unwrap_err();
        assert_mentions(
            &race,
            "block 0, thread 128: data race: write of 4 bytes at offset 512 of the shared variable `missing_barrier",
        );
        assert_mentions(
            &race,
            "the other access is this read by block 0, thread 127",
        );
        if flags.ends_with("-lineinfo") {
            assert_mentions(&overrun, &cpp_line("// the call that reads"));
        }
        if !flags.ends_with("-O3") {
            assert_mentions(&overrun, &cpp_line("// the read past the end"));
            assert_mentions(&race, &cpp_line("// the racing write"));
            assert_mentions(&race, &cpp_line("// the racing read"));
        }
    }
}

const COOPERATING: &str =
    "tree_sum volatile_sum shuffle_sum last_block_sum block_scan chained_scan transpose
    matrix_square bitonic_sort histogram count_odd locked_sum ticket_sum swapped_sum float_atomics
    tile_sum wide_tile_sum coalesced_sum any_group_sum heap_sum whole_grid_sum";

fn ordinary_kernels(flags: &str) {
    let source = nvcc("kernels.cu", flags);
    let printed = Arc::new(Mutex::new(String::new()));
    let sink = Arc::clone(&printed);
    let load = |emulator: Emulator| Loaded {
        module: emulator.load_module(&source).unwrap(),
        emulator,
        threads: 256,
    };
    let quiet = Emulator::new().on_warning(|_| ());
    let checked = load(quiet.on_print(move |text| sink.lock().unwrap().push_str(text)));
    for name in COOPERATING.split_whitespace() {
        checked.check(name);
        let warnings = checked.emulator.take_warnings();
        assert_eq!(
            warnings.is_empty(),
            name != "volatile_sum",
            "{name}: {warnings:?}"
        );
    }
    load(Emulator::new().without_checks()).check(COOPERATING);
    checked.convolves_with_constants_from_the_host();
    checked.reports_faults(flags);
    checked.run("greet").unwrap();
    let greetings = "thread 1: +0.25 -1099511627776!\nthread 601: +150.25 -1099511627776!\n";
    assert_eq!(*printed.lock().unwrap(), greetings);
}

fn cub_primitives(flags: &str) {
    let emulator = Emulator::new().deny_warnings(true);
    let module = emulator.load_module(&nvcc("cub.cu", flags)).unwrap();
    let loaded = Loaded {
        emulator,
        module,
        threads: 64,
    };
    loaded.check("warp_sum raking_sum warp_scan raking_scan radix_sort merge_sort histogram");
    loaded.check("prepare_look_back look_back_scan onesweep");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn optimised_for_sm_75() {
    ordinary_kernels("-arch=sm_75 -O3");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn with_line_information_for_sm_120() {
    ordinary_kernels("-arch=sm_120 -O3 -lineinfo");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn debug_build_for_sm_90() {
    ordinary_kernels("-arch=sm_90 -G");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn cub_optimised() {
    cub_primitives("-arch=sm_80 -O3");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn cub_debug_build() {
    cub_primitives("-arch=sm_75 -G");
}
