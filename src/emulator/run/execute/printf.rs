//! C's `printf` conversions.

use crate::emulator::number::Int;
use crate::error::Result;

/// Widths and precisions stop here.
const LONGEST_FIELD: usize = 4096;
/// Text past this is dropped, as when a GPU's buffer of the same size is full.
const LONGEST_OUTPUT: usize = 1 << 20;

pub(super) trait Arguments {
    /// The next argument, of 4 or 8 bytes.
    fn take(&mut self, bytes: u64) -> Result<u64>;

    fn string(&mut self, address: u64, limit: Option<usize>) -> Result<Vec<u8>>;
}

pub(super) fn printf(mut template: &[u8], arguments: &mut impl Arguments) -> Result<Vec<u8>> {
    let mut output = Vec::new();
    while let Some((&byte, rest)) = template
        .split_first()
        .filter(|_| output.len() < LONGEST_OUTPUT)
    {
        template = rest;
        if byte != b'%' {
            output.push(byte);
            continue;
        }
        let conversion = Conversion::parse(&mut template, arguments)?;
        if !conversion.write(arguments, &mut output)? {
            output.push(byte);
            template = rest;
        }
    }
    Ok(output)
}

struct Conversion<'a> {
    flags: &'a [u8],
    left_aligned: bool,
    width: usize,
    precision: Option<usize>,
    /// Of an integer argument.
    bits: u32,
    letter: u8,
}

fn take_while<'a>(text: &mut &'a [u8], allowed: &[u8]) -> &'a [u8] {
    let (taken, rest) = text.split_at(
        text.iter()
            .take_while(|byte| allowed.contains(byte))
            .count(),
    );
    *text = rest;
    taken
}

/// Digits, or `*` for the next argument.
fn number(text: &mut &[u8], arguments: &mut impl Arguments) -> Result<i64> {
    let longest = LONGEST_FIELD as i64;
    if let Some(rest) = text.strip_prefix(b"*") {
        *text = rest;
        return Ok(i64::from(arguments.take(4)? as i32).clamp(-longest, longest));
    }
    let digits = take_while(text, b"0123456789").iter();
    Ok(digits.fold(0, |number, digit| {
        (number * 10 + i64::from(digit - b'0')).min(longest)
    }))
}

impl<'a> Conversion<'a> {
    fn parse(text: &mut &'a [u8], arguments: &mut impl Arguments) -> Result<Self> {
        let flags = take_while(text, b"-+ #0");
        let width = number(text, arguments)?;
        let precision = match take_while(text, b".") {
            [] => None,
            _ => usize::try_from(number(text, arguments)?).ok(),
        };
        let bits = match take_while(text, b"hlzjt") {
            b"" => 32,
            b"h" => 16,
            b"hh" => 8,
            _ => 64,
        };
        Ok(Self {
            flags,
            left_aligned: width < 0 || flags.contains(&b'-'),
            width: width.unsigned_abs() as usize,
            precision,
            bits,
            letter: text.split_off_first().copied().unwrap_or(0),
        })
    }

    fn has(&self, flag: u8) -> bool {
        self.flags.contains(&flag)
    }

    fn sign(&self, negative: bool) -> &'static str {
        match negative {
            true => "-",
            false if self.has(b'+') => "+",
            false if self.has(b' ') => " ",
            false => "",
        }
    }

    /// False if the letter is no conversion.
    fn write(&self, arguments: &mut impl Arguments, output: &mut Vec<u8>) -> Result<bool> {
        let mut pads_with_zeros = false;
        let (prefix, mut body) = match self.letter {
            b'%' => (String::new(), vec![b'%']),
            b'c' => (String::new(), vec![arguments.take(4)? as u8]),
            b's' => match arguments.take(8)? {
                0 => (String::new(), b"(null)".to_vec()),
                address => (String::new(), arguments.string(address, self.precision)?),
            },
            b'p' => match arguments.take(8)? {
                0 => (String::new(), b"(nil)".to_vec()),
                address => (String::new(), format!("{address:#x}").into_bytes()),
            },
            b'd' | b'i' | b'u' | b'o' | b'x' | b'X' => {
                pads_with_zeros = self.precision.is_none();
                self.integer(arguments.take(if self.bits == 64 { 8 } else { 4 })?)
            }
            letter if b"fFeEgGaA".contains(&letter) => {
                let value = f64::from_bits(arguments.take(8)?);
                pads_with_zeros = value.is_finite();
                self.float(value)
            }
            _ => return Ok(false),
        };
        let mut prefix = prefix.into_bytes();
        if self.letter.is_ascii_uppercase() {
            prefix.make_ascii_uppercase();
            body.make_ascii_uppercase();
        }
        let padding = |byte: u8| vec![byte; self.width.saturating_sub(prefix.len() + body.len())];
        let (spaces, zeros) = (padding(b' '), padding(b'0'));
        let parts = match self.left_aligned {
            true => [prefix, body, spaces],
            false if pads_with_zeros && self.has(b'0') => [prefix, zeros, body],
            false => [spaces, prefix, body],
        };
        output.extend(parts.concat());
        Ok(true)
    }

    fn integer(&self, bits: u64) -> (String, Vec<u8>) {
        let is_signed = matches!(self.letter, b'd' | b'i');
        let value = Int::new(self.bits, is_signed).exact(bits);
        let (size, digits) = (value.unsigned_abs(), self.precision.unwrap_or(1));
        let body = match self.letter {
            _ if size == 0 && digits == 0 => String::new(),
            b'o' => format!("{size:0digits$o}"),
            b'x' | b'X' => format!("{size:0digits$x}"),
            _ => format!("{size:0digits$}"),
        };
        let prefix = match self.letter {
            _ if is_signed => self.sign(value < 0),
            b'o' if self.has(b'#') && !body.starts_with('0') => "0",
            b'x' | b'X' if self.has(b'#') && size != 0 => "0x",
            _ => "",
        };
        (prefix.to_owned(), body.into_bytes())
    }

    fn float(&self, value: f64) -> (String, Vec<u8>) {
        let mut prefix = self.sign(value.is_sign_negative()).to_owned();
        let (size, precision) = (value.abs(), self.precision.unwrap_or(6));
        if !size.is_finite() {
            return (prefix, if size.is_nan() { b"nan" } else { b"inf" }.to_vec());
        }
        let (mut digits, suffix) = match self.letter.to_ascii_lowercase() {
            b'f' => (format!("{size:.precision$}"), String::new()),
            b'e' => scientific(size, precision).1,
            b'a' => {
                prefix.push_str("0x");
                hexadecimal(size, self.precision)
            }
            _ => {
                let decimals = precision.max(1) - 1;
                let (digits, suffix) = match scientific(size, decimals) {
                    (exponent, _) if (-4..=decimals as i32).contains(&exponent) => (
                        format!("{size:.*}", (decimals as i32 - exponent) as usize),
                        String::new(),
                    ),
                    (_, parts) => parts,
                };
                (
                    if self.has(b'#') {
                        digits
                    } else {
                        without_final_zeros(&digits)
                    },
                    suffix,
                )
            }
        };
        if self.has(b'#') && !digits.contains('.') {
            digits.push('.');
        }
        (prefix, (digits + &suffix).into_bytes())
    }
}

fn without_final_zeros(digits: &str) -> String {
    match digits.contains('.') {
        true => digits
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned(),
        false => digits.to_owned(),
    }
}

/// The exponent, and the text before it and of it.
fn scientific(size: f64, decimals: usize) -> (i32, (String, String)) {
    let text = format!("{size:.decimals$e}");
    let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let exponent = exponent.parse().unwrap_or(0);
    (exponent, (digits.to_owned(), format!("e{exponent:+03}")))
}

fn hexadecimal(size: f64, precision: Option<usize>) -> (String, String) {
    const DIGITS: usize = 13;
    let (biased, fraction) = (size.to_bits() >> 52, size.to_bits() & ((1 << 52) - 1));
    let exponent = if size == 0.0 {
        0
    } else {
        biased.max(1) as i32 - 1023
    };
    let kept = precision.unwrap_or(DIGITS).min(DIGITS);
    let significand = (biased.min(1) << 52 | fraction) as f64;
    let rounded = (significand / (1u64 << (4 * (DIGITS - kept))) as f64).round_ties_even() as u64;
    let mut digits = format!("{rounded:0width$x}", width = kept + 1);
    digits.push_str(&"0".repeat(precision.unwrap_or(0).saturating_sub(DIGITS)));
    if kept > 0 {
        digits.insert(1, '.');
    }
    let digits = if precision.is_some() {
        digits
    } else {
        without_final_zeros(&digits)
    };
    (digits, format!("p{exponent:+}"))
}
