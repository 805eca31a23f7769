//! The emulator and ptxas agree on which modifiers and types go together.

use std::collections::{BTreeSet, HashMap};

use ptx_stride::{Emulator, ErrorKind, Source};

use crate::support::try_assemble;
use crate::test_kernel::Test;

/// No one target has every form, and only those before sm_70 have `shfl` without `.sync`.
const TARGETS: [(&str, &str); 3] = [
    ("sm_107a", "-arch=sm_107a"),
    ("sm_100a", "-arch=sm_100a"),
    ("sm_62", "-arch=sm_75"),
];

const FIRST_LINE: usize = 5;

fn module(target: &str, lines: &str) -> String {
    format!(
        ".version 9.5\n.target {target}\n.address_size 64\n\
        .entry k() {{ .reg .b8 c; .reg .b16 h; .reg .b32 r; .reg .b64 d; .reg .b128 q; .reg .pred p; \
        .reg .f32 f; .reg .u32 u; .reg .v2 .b32 pair; start:\n{lines}}}"
    )
}

fn bits_of_type(word: &str) -> Option<u32> {
    let size = match word {
        "pred" => "1",
        "e4m3x2" | "e5m2x2" => "16",
        _ => word.trim_start_matches(['b', 'u', 's', 'f', 't']),
    };
    size.split('x').map(|n| n.parse::<u32>().ok()).product()
}

/// Replaces the capital letters in a list of operands.
fn with_registers(mnemonic: &str, operands: &str) -> String {
    let words = || mnemonic.split('.').skip(1);
    let bits = |index| words().filter_map(bits_of_type).nth(index).unwrap_or(32);
    let register = |bits| match bits {
        1 => "p",
        8 => "c",
        16 => "h",
        64 => "d",
        128.. => "q",
        _ => "r",
    };
    let vector = match words().find_map(|word| word.strip_prefix('v')?.parse().ok()) {
        Some(length) => format!("{{{}}}", vec!["A"; length].join(",")),
        None => "A".into(),
    };
    let widths = [bits(0), bits(1), bits(2), 2 * bits(0)];
    let letters = ['A', 'B', 'C', 'W'].into_iter().zip(widths);
    letters.fold(operands.replace('V', &vector), |text, (letter, bits)| {
        text.replace(letter, register(bits))
    })
}

/// Every instruction that `forms.txt` stands for.
fn candidates() -> BTreeSet<String> {
    let mut names: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut all = BTreeSet::new();
    for line in include_str!("forms.txt").lines() {
        let choices = |list: &'static str| -> Vec<&str> {
            let words = list.trim_matches(['{', '}']).split('|');
            let words = words.flat_map(|word| names.get(word).cloned().unwrap_or(vec![word]));
            words.chain(list.starts_with('{').then_some("")).collect()
        };
        if line.is_empty() || line.starts_with('#') {
            continue;
        } else if let Some((name, list)) = line.split_once(" = ") {
            names.insert(name, choices(list));
            continue;
        }
        let (lists, operands) = line.split_once(" :").unwrap();
        let mut mnemonics = vec![String::new()];
        for list in lists.split(' ').map(choices) {
            let longer = |start: &String| -> Vec<String> {
                let join = |word| format!("{start}.{word}").trim_matches('.').into();
                list.iter().map(join).collect()
            };
            mnemonics = mnemonics.iter().flat_map(longer).collect();
        }
        for mnemonic in &mnemonics {
            let lists = operands.split(';').map(str::trim);
            all.extend(
                lists.map(|list| format!("{mnemonic} {};\n", with_registers(mnemonic, list))),
            );
        }
    }
    all
}

/// What ptxas first says against each instruction that it rejects. It reports every line in one run.
fn rejections<'a>(lines: &[&'a str], (target, arch): (&str, &str)) -> HashMap<&'a str, String> {
    // The last line shows that ptxas read to the end, and keeps it from generating code.
    let text = module(target, &(lines.concat() + "last;\n"));
    let said = try_assemble("PTXAS", &text, &[arch, "-w"]).unwrap_err();
    assert!(said.contains("'last'"), "{:?}", said.lines().nth_back(1));
    let errors = said.lines().rev().filter_map(|error| {
        let (number, cause) = error.split_once(", line ")?.1.split_once(';')?;
        let index = number.parse::<usize>().ok()?.checked_sub(FIRST_LINE)?;
        Some((*lines.get(index)?, cause.into()))
    });
    errors.collect()
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn what_ptxas_rejects_is_refused_and_what_it_accepts_loads_or_is_out_of_scope() {
    let candidates = candidates();
    let lines: Vec<&str> = candidates.iter().map(String::as_str).collect();
    let mut rejected = rejections(&lines, TARGETS[0]);
    let for_its_target = rejected
        .iter()
        .filter(|(_, cause)| cause.contains("target"));
    let for_its_target: Vec<&str> = for_its_target.map(|(line, _)| *line).collect();
    for target in &TARGETS[1..] {
        let again = rejections(&for_its_target, *target);
        for line in for_its_target
            .iter()
            .filter(|line| !again.contains_key(*line))
        {
            rejected.remove(line);
        }
    }

    let emulator = Emulator::new();
    let (mut loaded, mut disagreements) = (0, Vec::new());
    for line in lines {
        let source = Source::new("form.ptx", module(TARGETS[0].0, line)).unwrap();
        let refusal = emulator.load_module(&source).unwrap().entry("k").err();
        let text = refusal
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let verdict = text.lines().next().unwrap_or("loads");
        let agrees = match (&refusal, rejected.get(line)) {
            (None, cause) => cause.is_none(),
            (Some(_), None) => verdict.ends_with("out of its scope"),
            (Some(refusal), Some(_)) => {
                verdict.contains(&format!("`{}`", line.split(' ').next().unwrap()))
                    && refusal.place().map(|place| place.line()) == Some(FIRST_LINE as u32)
            }
        };
        loaded += usize::from(refusal.is_none());
        if !agrees {
            let cause = rejected.get(line).map_or(" accepts", String::as_str);
            disagreements.push(format!("{} {verdict}; ptxas{cause}", line.trim()));
        }
    }
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
    println!(
        "{} forms: {} rejected, {loaded} loaded",
        candidates.len(),
        rejected.len()
    );
    assert!(loaded > 3_000 && rejected.len() > 20_000);
}

#[test]
fn a_refusal_says_what_to_add_or_drop() {
    for (code, cause) in [
        (
            "max.NaN.f64 %rd0, %rd0, 1.0",
            "PTX does not allow `.NaN` in this form",
        ),
        (
            "add.sat.f64 %rd0, %rd0, 1.0",
            "PTX does not allow `.sat` in this form",
        ),
        (
            "fma.f64 %rd0, %rd0, %rd0, %rd0",
            "PTX needs `.rn` or `.rz` or `.rm` or `.rp` here",
        ),
        ("mul.u32 %r0, %r0, 3", "PTX needs `.lo` or `.hi` here"),
        ("and.u32 %r0, %r0, 3", "PTX has no such form"),
        (
            "add.f32 %r0, %r0, 1",
            "an integer is given, where `.f32` is needed",
        ),
    ] {
        let mnemonic = code.split(' ').next().unwrap();
        let message = format!("`{mnemonic}` cannot run: {cause}");
        let test = Test::new(&format!("{code}; // here"));
        test.fails_on(&Emulator::new(), [1, 1], ErrorKind::Syntax, &message);
    }
}

#[test]
fn a_warp_reduces_floats() {
    const NAN: u32 = 0x7fff_ffff;
    let [least, greatest, largest] = [-20f32, 11.0, 20.0].map(f32::to_bits);
    // Lanes hold -20 to 11, and then lane 5 is changed.
    for (form, lane_5, expected) in [
        ("min", "0", least),
        ("max", "0", greatest),
        ("max.abs", "0", largest),
        ("min.abs", "0x80000000", 0),
        ("min", "0xffc00001", least),
        ("max", "0x7fc00001", greatest),
        ("min.NaN", "0x7fc00001", NAN),
        ("max.abs.NaN", "0xffc00001", NAN),
    ] {
        let code = format!(
            "sub.s32 %r0, %thread, 20; cvt.rn.f32.s32 %r0, %r0;
            setp.eq.u32 %p0, %thread, 5; @%p0 mov.b32 %r0, {lane_5};
            redux.sync.{form}.f32 %r0, %r0, -1; st.b32 [%to], %r0;"
        );
        Test::new(&code).gives(1, 32, |_| expected);
    }
    for (form, lane_0, others, expected) in [
        ("min", 0, 1 << 31, 1 << 31),
        ("max", 0, 1u32 << 31, 0),
        ("min", 0x7fc0_0000, 0xffc0_0000, NAN),
    ] {
        let code = format!(
            "setp.eq.u32 %p0, %thread, 0; selp.b32 %r0, {lane_0}, {others}, %p0;
            redux.sync.{form}.f32 %r0, %r0, -1; st.b32 [%to], %r0;"
        );
        Test::new(&code).gives(1, 32, |_| expected);
    }
}

#[test]
fn a_sink_in_a_wide_access_leaves_its_memory_alone() {
    // Two threads share one vector, and would race if either touched the other's elements.
    let code = "setp.eq.u32 %p0, %thread, 0; mov.b32 %r0, 7;
        @%p0 st.global.v8.b32 [%out], {%r0, _, %r0, %r0, _, _, %r0, %r0};
        @!%p0 st.v8.b32 [%out], {_, _, _, _, 5, _, _, _};
        @!%p0 ld.v8.b32 {_, %r1, _, _, %r2, _, _, _}, [%out];
        @!%p0 st.v2.b32 [%out+32], {%r2, %r1};";
    assert_eq!(
        Test::new(code).run(1, 2)[..10],
        [7, 0, 7, 7, 5, 0, 7, 7, 5, 0]
    );

    let tail = ".global .align 32 .b64 tail[3];";
    let code = "st.v4.b64 [tail], {%rd0, %rd0, %rd0, _}; st.u32 [%to], 1;";
    Test::with(tail, code).gives(1, 1, |_| 1);
    Test::new("st.v4.b64 [%out+8], {%rd0, _, _, _}; // here").faults(
        1,
        1,
        "block 0, thread 0: misaligned write: 32 bytes at offset 8 of argument 2 (4096 bytes long)",
    );
}

#[test]
fn an_atomic_sum_keeps_subnormals_with_noftz() {
    let code = "red.add.noftz.f32 [%out], 0f00000001; red.add.f32 [%out+4], 0f00000001;";
    assert_eq!(Test::new(code).run(1, 3)[..2], [3, 0]);
}

#[test]
fn a_directive_that_a_function_cannot_have_is_refused() {
    let message = "PTX has no `.frobnicate` inside a function";
    Test::new(".frobnicate 4; // here").fails_on(
        &Emulator::new(),
        [1, 1],
        ErrorKind::Syntax,
        message,
    );
}
