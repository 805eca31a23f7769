//! The same C++ functions, compiled by nvcc for the emulator and by g++ for the expected values.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::LazyLock;

use fastrand::Rng;
use ptx_stride::emulator::Argument;
use ptx_stride::{Device, Emulator};

use crate::support::run;
use crate::tools::{cpp, nvcc};

const BLOCK: usize = 64;
const INPUTS: usize = 24 * BLOCK;

struct Case {
    name: String,
    result_type: String,
    ulps: u64,
    inputs: Vec<[u64; 3]>,
    expected: Vec<u64>,
}

/// Every pair of edge values, then random values with some edges among them.
fn triples(edges: &[u64], mut random: impl FnMut(&mut Rng) -> u64) -> Vec<[u64; 3]> {
    let mut rng = Rng::with_seed(5);
    let count = edges.len();
    assert!(count * count < INPUTS / 2);
    let triple = |index: usize| {
        let [a, b, c] = [(); 3].map(|()| {
            if rng.u8(..8) == 0 {
                edges[rng.usize(..count)]
            } else {
                random(&mut rng)
            }
        });
        match edges.get(index / count) {
            Some(&first) => [first, edges[index % count], c],
            None => [a, b, c],
        }
    };
    (0..INPUTS).map(triple).collect()
}

fn integers() -> Vec<[u64; 3]> {
    let near_powers = [8, 16, 31, 32, 63]
        .into_iter()
        .flat_map(|power| [(1 << power) - 1, 1 << power]);
    // The last are the infinities and ones of f16 and bf16.
    let others = [
        0,
        1,
        2,
        31,
        32,
        33,
        64,
        0x80,
        0x8000,
        (1 << 24) + 1,
        u64::MAX,
        u64::MAX - 1,
        0x7c00_fc00,
        0x7f80_ff80,
        0x3c00_3f80,
    ];
    let edges: Vec<u64> = near_powers.chain(others).collect();
    triples(&edges, |rng| {
        if rng.bool() {
            rng.u64(..)
        } else {
            (rng.i64(..) >> rng.u32(..64)) as u64
        }
    })
}

/// `limits` are the format's least, least normal and greatest values.
fn floats(bits: fn(f64) -> u64, limits: [f64; 3], any: fn(&mut Rng) -> f64) -> Vec<[u64; 3]> {
    let sizes = [
        0.0,
        0.5,
        1.0,
        1.5,
        2.5,
        65_520.0,
        2f64.powi(31),
        2f64.powi(63),
        f64::INFINITY,
    ];
    let signed = sizes
        .into_iter()
        .chain(limits)
        .flat_map(|size| [size, -size]);
    let edges: Vec<u64> = signed
        .chain([f64::NAN, std::f64::consts::PI])
        .map(bits)
        .collect();
    triples(&edges, |rng| {
        let scale = [2.0, 20.0, 200.0, 2f64.powi(rng.i32(-30..40))][rng.usize(..4)];
        let value = if rng.u8(..4) == 0 {
            any(rng)
        } else {
            (rng.f64() - 0.5) * scale
        };
        // A signalling NaN means something else to the host's library.
        bits(if value.is_nan() { f64::NAN } else { value })
    })
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let single = [f32::from_bits(1), f32::MIN_POSITIVE, f32::MAX].map(f64::from);
    let double = [f64::from_bits(1), f64::MIN_POSITIVE, f64::MAX];
    let mut inputs = BTreeMap::from(["u32", "i32", "u64", "i64"].map(|ty| (ty, integers())));
    inputs.insert(
        "f32",
        floats(
            |x| (x as f32).to_bits().into(),
            single,
            |rng| f32::from_bits(rng.u32(..)).into(),
        ),
    );
    inputs.insert(
        "f64",
        floats(f64::to_bits, double, |rng| f64::from_bits(rng.u64(..))),
    );

    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    for (ty, triples) in &inputs {
        std::fs::write(path(&format!("{ty}.in")), bytemuck::cast_slice(triples)).unwrap();
    }
    let headers = format!(
        "-I{}/include",
        std::env::var("CUDA_13_DIR").expect("CUDA_13_DIR is not set")
    );
    let flags = [
        "-std=c++17",
        "-O0",
        "-ffp-contract=off",
        "-frounding-math",
        "-w",
        &headers,
        "-o",
    ];
    run(Command::new("g++")
        .args(flags)
        .arg(path("reference"))
        .arg(cpp("reference.cpp")));
    let list = run(Command::new(path("reference")).arg(folder.path()));
    let case = |line: &str| {
        let [name, result_type, input_type, ulps] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("not a case: {line}");
        };
        Case {
            name: name.to_owned(),
            result_type: result_type.to_owned(),
            ulps: ulps.parse().unwrap(),
            inputs: inputs[input_type].clone(),
            expected: bytemuck::pod_collect_to_vec(
                &std::fs::read(path(&format!("{name}.out"))).unwrap(),
            ),
        }
    };
    list.lines().map(case).collect()
});

impl Case {
    fn accepts(&self, got: u64, expected: u64) -> bool {
        let (sign, infinity) = match self.result_type.as_str() {
            "f32" => (1 << 31, f32::INFINITY.to_bits().into()),
            "f64" => (1 << 63, f64::INFINITY.to_bits()),
            _ => return got == expected,
        };
        let rank = |bits: u64| i128::from(bits & !sign) * if bits & sign == 0 { 1 } else { -1 };
        match [got, expected].map(|bits| bits & !sign > infinity) {
            [false, false] if self.ulps == 0 => got == expected,
            [false, false] => rank(got).abs_diff(rank(expected)) <= self.ulps.into(),
            nans => nans == [true, true],
        }
    }
}

fn agrees_with_gcc(flags: &str) {
    let emulator = Emulator::new();
    let module = emulator.load_module(&nvcc("functions.cu", flags)).unwrap();
    assert!(CASES.len() >= 240);
    assert_eq!(module.entry_names().count(), CASES.len());
    let check = |case: &Case| {
        let (inputs, mut results) = (
            emulator.upload(&case.inputs)?,
            emulator.zeros::<u64>(INPUTS)?,
        );
        let arguments = [
            Argument::read_only(&inputs),
            Argument::writable(&mut results),
        ];
        let entry = module.entry(&format!("case_{}", case.name))?;
        entry.launch(
            [(INPUTS / BLOCK) as u32, 1, 1],
            [BLOCK as u32, 1, 1],
            0,
            &arguments,
        )?;
        let results = results.to_vec()?;
        let wrong = (0..INPUTS).find(|&i| !case.accepts(results[i], case.expected[i]));
        Ok(wrong.map(|i| {
            format!(
                "{:x?} gives {:#x}, not {:#x}",
                case.inputs[i], results[i], case.expected[i]
            )
        }))
    };
    let failure = |case: &Case| {
        let outcome: ptx_stride::Result<Option<String>> = check(case);
        Some(format!(
            "{}: {}",
            case.name,
            outcome.unwrap_or_else(|error| Some(error.to_string()))?
        ))
    };
    let failures: Vec<String> = CASES.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn optimised_for_sm_75() {
    agrees_with_gcc("-arch=sm_75 -O3");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn with_line_information_for_sm_120() {
    agrees_with_gcc("-arch=sm_120 -O3 -lineinfo");
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn debug_build_for_sm_90() {
    agrees_with_gcc("-arch=sm_90 -G");
}
