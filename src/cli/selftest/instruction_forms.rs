//! Reads `instructions.txt`, makes inputs for its forms, and says which results count as the same.

use fastrand::Rng;

/// What a register holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Predicate,
    Integer {
        bits: u32,
    },
    Float {
        bits: u32,
        fraction: u32,
    },
    /// A 32-bit count of bits.
    Count,
    Divisor {
        bits: u32,
    },
    /// An `f32` for which every approximation has a bound.
    Moderate,
}

const F32: Kind = Kind::Float {
    bits: 32,
    fraction: 23,
};

/// The registers that the forms use: the inputs of a kind, and its results.
pub(super) const REGISTERS: [(Kind, &[&str], &[&str]); 12] = [
    (Kind::Integer { bits: 16 }, &["ha", "hb", "hc"], &["h"]),
    (Kind::Integer { bits: 32 }, &["a", "b", "c"], &["r", "s"]),
    (Kind::Integer { bits: 64 }, &["A", "B", "C"], &["R"]),
    (
        Kind::Float {
            bits: 16,
            fraction: 10,
        },
        &["hx", "hy", "hz"],
        &["hf"],
    ),
    (
        Kind::Float {
            bits: 16,
            fraction: 7,
        },
        &["bx", "by", "bz"],
        &["bf"],
    ),
    (F32, &["x", "y", "z"], &["f"]),
    (
        Kind::Float {
            bits: 64,
            fraction: 52,
        },
        &["X", "Y", "Z"],
        &["F"],
    ),
    (Kind::Predicate, &["q"], &["p"]),
    (Kind::Count, &["m", "n"], &[]),
    (Kind::Divisor { bits: 32 }, &["d"], &[]),
    (Kind::Divisor { bits: 64 }, &["D"], &[]),
    (Kind::Moderate, &["u", "v"], &[]),
];

/// The special values of a kind: half of them are the others' negations.
const EDGES: usize = 20;

fn ones(bits: u32) -> u64 {
    u64::MAX >> (64 - bits)
}

impl Kind {
    pub fn bits(self) -> u32 {
        match self {
            Self::Integer { bits } | Self::Float { bits, .. } | Self::Divisor { bits } => bits,
            Self::Predicate | Self::Count | Self::Moderate => 32,
        }
    }

    /// A thread's input number `operand` of this kind. The first threads have each pair of special values.
    pub fn input(self, thread: usize, operand: usize, rng: &mut Rng) -> u64 {
        let edge = match (thread < EDGES * EDGES, operand) {
            (true, 0) => Some(thread % EDGES),
            (true, 1) => Some(thread / EDGES),
            _ => Some(rng.usize(..4 * EDGES)).filter(|&edge| edge < EDGES),
        };
        let (bits, random) = (self.bits(), rng.u64(..));
        let top = 1 << (bits - 1);
        let value = match (self, edge) {
            (Self::Predicate, _) => u64::from((thread / 32).is_multiple_of(4) || rng.bool()),
            (Self::Count, _) => rng.u64(..=70),
            (Self::Moderate, _) => rng.u64(0x3f00_0001..0x4000_0000),
            (Self::Divisor { .. }, _) => {
                ((random & ones(bits)) >> rng.u32(..bits)).clamp(1, ones(bits) - 1)
            }
            (Self::Integer { .. }, Some(edge)) => {
                let half = 1 << (bits / 2);
                let value = [
                    0,
                    1,
                    2,
                    127,
                    255,
                    half - 1,
                    half,
                    top >> 8,
                    top >> 1,
                    top - 1,
                ][edge / 2];
                if edge % 2 == 0 { value } else { !value }
            }
            (Self::Integer { .. }, None) => random,
            (Self::Float { fraction, .. }, _) => {
                let unit = 1 << fraction;
                let (infinity, half) = (top - unit, unit / 2);
                let one = (infinity >> 1) & infinity;
                let edges = [
                    0,
                    1,
                    unit - 1,
                    unit,
                    one - unit,
                    one,
                    one + half,
                    infinity - 1,
                    infinity,
                    infinity + half,
                ];
                match edge {
                    Some(edge) => edges[edge / 2] | (edge as u64 % 2 * top),
                    None if rng.bool() => random,
                    // Near enough to each other, and to the integers, for rounding to matter.
                    None => (one - 4 * unit + rng.u64(..16 * unit)) | (random & top),
                }
            }
        };
        value & ones(bits)
    }
}

#[derive(Clone, Copy)]
enum Allowance {
    None,
    Ulps(u64),
    Absolute(f64),
}

pub(super) struct Form {
    pub code: String,
    pub architecture: u32,
    pub result: (&'static str, Kind),
    allowance: Allowance,
}

impl Form {
    /// Whether the ISA lets a GPU give `found`, if the exact result rounds to `expected`.
    pub fn allows(&self, found: u64, expected: u64) -> bool {
        let Kind::Float { bits, fraction } = self.result.1 else {
            return found == expected;
        };
        let is_nan = |value: u64| value & ones(bits - 1) > ones(bits - 1) - ones(fraction);
        let real = |value: u64| f64::from(f32::from_bits(value as u32));
        let is_near = match self.allowance {
            Allowance::None => found == expected,
            Allowance::Ulps(most) => found.abs_diff(expected) <= most,
            Allowance::Absolute(most) => {
                let rounding = real(expected).abs() * f64::from(f32::EPSILON) / 2.0;
                (real(found) - real(expected)).abs() <= most + rounding
            }
        };
        is_near || (is_nan(found) && is_nan(expected))
    }

    pub fn uses(&self, register: &str) -> bool {
        words(&self.code).any(|word| word == register)
    }
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split([' ', ',', ';', '{', '}'])
        .filter(|word| !word.is_empty())
}

/// Every text that the choices in parentheses make. The innermost are made first.
fn expand(pattern: &str) -> Vec<String> {
    let Some((before, after)) = pattern.split_once(')') else {
        return vec![pattern.to_owned()];
    };
    let (before, choices) = before.rsplit_once('(').unwrap_or(("", before));
    let mut texts = Vec::new();
    for choice in choices.split('|') {
        for text in expand(&format!("{before}{choice}{after}")) {
            if !texts.contains(&text) {
                texts.push(text);
            }
        }
    }
    texts
}

pub(super) fn all() -> Vec<Form> {
    read(include_str!("instructions.txt")).expect("a test reads the same text")
}

fn read(table: &str) -> Option<Vec<Form>> {
    let (mut forms, mut architecture) = (Vec::new(), 0);
    for line in table
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        if let Some(number) = line.strip_prefix("sm_") {
            architecture = number.parse().ok()?;
            continue;
        }
        let (pattern, allowance) = line.split_once(" ~").unwrap_or((line, ""));
        let allowance = match allowance.split_once(' ') {
            None => Allowance::None,
            Some(("ulps", most)) => Allowance::Ulps(most.parse().ok()?),
            Some((_, exponent)) => Allowance::Absolute(exponent.parse::<f64>().ok()?.exp2()),
        };
        for code in expand(pattern) {
            let name = words(code.rsplit(';').next()?).nth(1)?;
            let result = REGISTERS.iter().find_map(|(kind, _, results)| {
                Some((*results.iter().find(|result| **result == name)?, *kind))
            })?;
            forms.push(Form {
                code,
                architecture,
                result,
                allowance,
            });
        }
    }
    Some(forms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn choices_multiply_and_nest() {
        assert_eq!(
            expand("a(|.b)((c|d)e|f)"),
            ["ace", "af", "ade", "a.bce", "a.bf", "a.bde"]
        );
    }

    #[test]
    fn only_what_the_isa_leaves_open_is_allowed() {
        let forms = all();
        let allows = |code: &str, found: u64, expected: u64| {
            let form = forms
                .iter()
                .find(|form| form.code.starts_with(code))
                .unwrap();
            form.allows(found, expected)
        };
        let (one, nan, infinity) = (0x3f80_0000, 0x7fff_ffff, 0x7f80_0000);
        assert!(allows("add.rn.f32", nan, 0xffc0_0000) && allows("add.rn.f16", 0x7fff, 0xfc01));
        assert!(!allows("add.rn.f32", nan, infinity) && !allows("add.u32", nan, nan - 1));
        assert!(!allows("add.rn.f32", one + 1, one) && !allows("add.rn.f32", 1 << 31, 0));
        assert!(allows("ex2", one + 2, one) && !allows("ex2", one + 3, one));
        // 2^-20.5 is 5.7 units in the last place of 1, and rounding adds a half.
        assert!(allows("sin", one + 6, one) && !allows("sin", one + 7, one));
    }
}
