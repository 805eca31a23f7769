//! Single instructions, from the table in `instructions.txt`.

use ptx_stride::Emulator;

use crate::support::assemble_with;
use crate::test_kernel::Test;

const REGISTERS: &str = ".reg .b32 a, b, c, r, s; .reg .b16 ha, hb, hc, h; .reg .b64 da, db, dc, d; .reg .pred pa, p, q;";

/// `register=value`, perhaps with `~ulps`.
struct Setting<'a> {
    register: &'a str,
    width: u32,
    bits: u64,
    ulps: u64,
}

fn settings(text: &str) -> impl Iterator<Item = Setting<'_>> {
    text.split_whitespace().map(|setting| {
        let (register, value) = setting.split_once('=').unwrap();
        let (value, ulps) = value.split_once('~').unwrap_or((value, "0"));
        let width = match &register[..1] {
            "p" | "q" => 1,
            "h" => 16,
            "d" => 64,
            _ => 32,
        };
        let bits = match (value.strip_prefix("0x"), value.contains('.'), width) {
            (Some(digits), ..) => u64::from_str_radix(digits, 16).unwrap(),
            (_, true, 32) => value.parse::<f32>().unwrap().to_bits().into(),
            (_, true, _) => value.parse::<f64>().unwrap().to_bits(),
            _ => value.parse::<i64>().unwrap() as u64 & u64::MAX >> (64 - width),
        };
        Setting {
            register,
            width,
            bits,
            ulps: ulps.parse().unwrap(),
        }
    })
}

/// Each line of the table, with code that gives every thread four results, and what they should be.
fn cases() -> impl Iterator<Item = (&'static str, String, Vec<Setting<'static>>)> {
    let lines = include_str!("instructions.txt").lines();
    lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(|line| {
            let (inputs, rest) = line.split_once(": ").unwrap();
            let (instructions, outputs) = rest.split_once(" => ").unwrap();
            let mut code = format!("{{ {REGISTERS} mad.wide.u32 %rd0, %thread, 32, %out;\n");
            for Setting {
                register,
                width,
                bits,
                ..
            } in settings(inputs)
            {
                code += &match width {
                    1 => format!("setp.ne.u32 {register}, {bits}, 0;\n"),
                    _ => format!("mov.b{width} {register}, {bits:#x};\n"),
                };
            }
            code += &format!(
                "{instructions}{}\n",
                if instructions.ends_with("; }") {
                    ""
                } else {
                    ";"
                }
            );
            for (
                Setting {
                    register, width, ..
                },
                offset,
            ) in settings(outputs).zip((0..).step_by(8))
            {
                code += &match width {
                    1 => format!("selp.b32 %r0, 1, 0, {register}; st.b32 [%rd0+{offset}], %r0;\n"),
                    _ => format!("st.b{width} [%rd0+{offset}], {register};\n"),
                };
            }
            (line, code + "}\n", settings(outputs).collect())
        })
}

#[test]
fn each_gives_the_result_that_the_isa_specifies() {
    let mut failures = Vec::new();
    for (line, code, expected) in cases() {
        let words = Test::new(&code).try_run(&Emulator::new(), 1, 32);
        let words = words.unwrap_or_else(|error| panic!("{line}\n{error}"));
        let results: Vec<u64> = bytemuck::pod_collect_to_vec(&words[..32 * 8]);
        let mut pairs = results
            .chunks(4)
            .flat_map(|thread| thread.iter().zip(&expected));
        if let Some((got, wanted)) =
            pairs.find(|(got, wanted)| got.abs_diff(wanted.bits) > wanted.ulps)
        {
            failures.push(format!("{line}\n    gives {}={got:#x}", wanted.register));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn each_is_valid_ptx() {
    let code: String = cases().map(|(_, code, _)| code).collect();
    // Only this target has all of them.
    let ptx = Test::new(&code)
        .ptx
        .replace("8.8\n.target sm_100", "9.4\n.target sm_107a");
    assemble_with("PTXAS", &ptx, &["-arch=sm_107a", "-O0"]);
}
