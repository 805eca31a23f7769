//! The four floating-point formats, from text to bits and back.

use rustc_apfloat::ieee::{BFloat, Double, Half};
use rustc_apfloat::{Float, FloatConvert};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Half,
    Bfloat,
    Single,
    Double,
}

impl Format {
    /// The bits of the nearest number, with ties to even.
    pub fn nearest(self, value: f64) -> u64 {
        match self {
            Self::Half => convert::<Double, Half>(value.to_bits()),
            Self::Bfloat => convert::<Double, BFloat>(value.to_bits()),
            Self::Single => (value as f32).to_bits().into(),
            Self::Double => value.to_bits(),
        }
    }

    /// The number in the low bits.
    fn value(self, bits: u64) -> f64 {
        match self {
            Self::Half => f64::from_bits(convert::<Half, Double>(bits & 0xffff)),
            Self::Bfloat => f32::from_bits((bits as u32) << 16).into(),
            Self::Single => f32::from_bits(bits as u32).into(),
            Self::Double => f64::from_bits(bits),
        }
    }

    /// `name` is the type's, for an error. As in NumPy, a 16-bit number is rounded from an `f64`.
    pub fn parse(self, text: &str, name: &str) -> Result<u64, String> {
        let value = match self {
            Self::Single => text.parse::<f32>().map(f64::from),
            _ => text.parse(),
        };
        let bits = self.nearest(value.map_err(|_| format!("{text:?} is not a number"))?);
        if self.value(bits).is_infinite() && text.contains(|c: char| c.is_ascii_digit()) {
            let most = self.print(self.nearest(f64::INFINITY) - 1);
            return Err(format!(
                "{text} is out of range for {name}, which goes from -{most} to {most}"
            ));
        }
        Ok(bits)
    }

    /// The shortest text that reads back as the number in the low bits.
    pub fn print(self, bits: u64) -> String {
        let value = self.value(bits);
        // Unlike `Display`, `Debug` gives very large and very small floats an exponent.
        let mut text = match self {
            Self::Single => format!("{:?}", value as f32),
            Self::Double => format!("{value:?}"),
            // Rounding would put zeros in place of a whole number's last digits, and save nothing.
            _ if value.fract() == 0.0 && value.abs() < 1e16 => format!("{value:?}"),
            _ => {
                let rounded = |digits| format!("{value:.digits$e}").parse::<f64>().ok();
                let mut shorter = (0..5).filter_map(rounded);
                let same = shorter.find(|&short| self.nearest(short) == bits & 0xffff);
                format!("{:?}", same.unwrap_or(value))
            }
        };
        if text.ends_with(".0") {
            text.truncate(text.len() - 2);
        }
        text
    }
}

fn convert<From: Float + FloatConvert<To>, To: Float>(bits: u64) -> u64 {
    let converted = From::from_bits(bits.into()).convert(&mut false);
    converted.value.to_bits() as u64
}
