//! Changes to PTX that often leave it valid, so that they reach past the parser.

use fastrand::Rng;

const NUMBERS: [&str; 14] = [
    "0",
    "1",
    "-1",
    "3",
    "31",
    "32",
    "64",
    "255",
    "0x7fffffff",
    "0x80000000",
    "4294967295",
    "0x7fffffffffffffff",
    "0x8000000000000000",
    "18446744073709551615",
];

const WORDS: [&str; 24] = [
    "u8", "s8", "s16", "u32", "s32", "b64", "s64", "f16", "f32", "f64", "pred", "b128", "v2", "v4",
    "global", "shared", "local", "const", "param", "reg", "wide", "hi", "sat", "volatile",
];

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_%$".contains(c)
}

/// Words, and every other character on its own.
fn tokens(text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let word = rest.find(|c| !is_word(c)).unwrap_or(rest.len());
        let (token, after) = rest.split_at(word.max(first.len_utf8()));
        tokens.push(token);
        rest = after;
    }
    tokens
}

/// `text` with one change. `donor` is a module to borrow from.
pub fn mutate(text: &str, donor: &str, rng: &mut Rng) -> String {
    match rng.u8(..3) {
        0 => rearrange(text.split_inclusive(';').collect(), donor, rng),
        _ => replace_token(tokens(text), donor, rng),
    }
}

fn rearrange<'a>(mut statements: Vec<&'a str>, donor: &'a str, rng: &mut Rng) -> String {
    statements.push("");
    let [a, b] = [(); 2].map(|()| rng.usize(..statements.len()));
    let borrowed: Vec<&str> = donor.split_inclusive(';').collect();
    match rng.u8(..6) {
        0 => _ = statements.remove(a),
        1 => statements.swap(a, b),
        2 => statements.insert(a, statements[b]),
        3 => statements.insert(a, rng.choice(borrowed).unwrap_or_default()),
        4 => statements.insert(a, "\n\t@%p"),
        _ => {
            statements.insert(a.max(b), "}");
            statements.insert(a.min(b), "{");
        }
    }
    statements.concat()
}

fn replace_token<'a>(mut all: Vec<&'a str>, donor: &'a str, rng: &mut Rng) -> String {
    let visible = (0..all.len()).filter(|&at| !all[at].trim().is_empty());
    let Some(at) = rng.choice(visible.collect::<Vec<_>>()) else {
        return donor.to_owned();
    };
    let old = all[at];
    let pool: Vec<&str> = match rng.u8(..8) {
        0 => tokens(donor),
        _ if old.starts_with(|c: char| c.is_ascii_digit()) => NUMBERS.into(),
        1..4 if at > 0 && all[at - 1] == "." => WORDS.into(),
        // Another token of the text that starts the same way: a register for a register, say.
        _ => (all.iter().copied())
            .filter(|token| token.chars().next() == old.chars().next())
            .collect(),
    };
    all[at] = rng.choice(pool).unwrap_or_default();
    all.concat()
}
