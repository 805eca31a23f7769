//! `cvt`.

use rustc_apfloat::Round;
use rustc_apfloat::ieee::{Float8E4M3FN, Float8E5M2};

use super::float::ROUNDINGS;
use super::instruction::{Line, is_integer};
use super::uses::Flow;
use super::{Decoded, invalid};
use crate::emulator::number::{Format, Int, NEAREST, Treatment, narrow, widen};
use crate::syntax::Type;

type ToIntegral = fn(f64) -> f64;

const INTEGER_ROUNDINGS: &[(&str, ToIntegral)] = &[
    ("rni", f64::round_ties_even),
    ("rzi", f64::trunc),
    ("rmi", f64::floor),
    ("rpi", f64::ceil),
];

/// An 8-bit floating-point format.
#[derive(Clone, Copy)]
struct ByteFormat {
    largest: f64,
    narrow: fn(f64, Round) -> u64,
    widen: fn(u64) -> f64,
}

const BYTE_FORMATS: &[(&str, ByteFormat)] = &[
    (
        "e4m3x2",
        ByteFormat {
            largest: 448.0,
            narrow: narrow::<Float8E4M3FN>,
            widen: widen::<Float8E4M3FN>,
        },
    ),
    (
        "e5m2x2",
        ByteFormat {
            largest: 57_344.0,
            narrow: narrow::<Float8E5M2>,
            widen: widen::<Float8E5M2>,
        },
    ),
];

impl Line<'_, '_, '_> {
    pub fn convert(&mut self) -> Decoded {
        if self.take("pack") {
            return self.convert_and_pack();
        }
        if self.take("tf32") {
            return self.convert_to_tf32();
        }
        if let Some(format) = self.choose(BYTE_FORMATS) {
            return self.convert_byte_floats(format);
        }
        let is_number = |ty: Type| is_integer(ty) || ty.is_float();
        let (to, from) = (self.ty(is_number)?, self.ty(is_number)?);
        // `.ftz` only ever applies to `f32`.
        let flush = self.take("ftz");
        let treat = |(format, _): (Format, bool)| Treatment {
            flush: flush && format == Format::F32,
            ..Treatment::plain(format)
        };
        let saturate = self.take("sat");
        let result = Format::of(to)
            .map(treat)
            .map(|plain| Treatment { saturate, ..plain });
        match (result, Format::of(from).map(treat)) {
            (None, None) => self.integer_to_integer(to, from, saturate),
            (None, Some(source)) => self.float_to_integer(to, from, source),
            (Some(result), None) => self.integer_to_float(to, from, result),
            (Some(result), Some(source)) => self.float_to_float(to, from, result, source),
        }
    }

    fn integer_to_integer(&mut self, to: Type, from: Type, saturate: bool) -> Decoded {
        let (result, source) = (Int::of(to), Int::of(from));
        if saturate {
            return self.costly(to, [from], move |[a]| result.saturate(source.exact(a)));
        }
        self.flow = if to.bits() < from.bits() {
            Flow::Picks
        } else {
            Flow::Moves
        };
        self.cheap(to, [from], move |[a]| result.extend(source.extend(a)))
    }

    fn float_to_integer(&mut self, to: Type, from: Type, source: Treatment) -> Decoded {
        let to_integral = self.require(INTEGER_ROUNDINGS)?;
        let result = Int::of(to);
        let from_nan = match from == Type::F64 || to.bits() == 64 {
            true => result.extend(1 << (to.bits() - 1)),
            false => 0,
        };
        self.costly(to, [from], move |[a]| {
            match source.format.widen(source.operand(a)) {
                value if value.is_nan() => from_nan,
                value => result.saturate(to_integral(value) as i128),
            }
        })
    }

    fn integer_to_float(&mut self, to: Type, from: Type, result: Treatment) -> Decoded {
        let round = self.require(ROUNDINGS)?;
        let source = Int::of(from);
        self.costly(to, [from], move |[a]| {
            let value = source.exact(a);
            let rounded = match value.unsigned_abs() >> f64::MANTISSA_DIGITS {
                0 => result.format.narrow(value as i64 as f64, round),
                _ => result.format.round_integer(value, round),
            };
            result.result(rounded, &[])
        })
    }

    fn float_to_float(
        &mut self,
        to: Type,
        from: Type,
        result: Treatment,
        source: Treatment,
    ) -> Decoded {
        let to_integral = self.choose(INTEGER_ROUNDINGS).unwrap_or(|value| value);
        let round = self.choose(ROUNDINGS).unwrap_or(NEAREST);
        let result = Treatment {
            rectify: self.take("relu"),
            ..result
        };
        let stays_finite = self.take("satfinite");
        let convert = move |a: u64| {
            let value = source.format.widen(source.operand(a));
            let mut rounded = result.format.narrow(to_integral(value), round);
            if stays_finite && result.format.magnitude(rounded) == result.format.infinity() {
                rounded -= 1;
            }
            result.result(rounded, &[value.to_bits()])
        };
        match (Format::of(to), Format::of(from)) {
            (_, Some((_, true))) => invalid("its source cannot be packed"),
            (Some((_, true)), _) => {
                self.costly(to, [from; 2], move |[a, b]| convert(a) << 16 | convert(b))
            }
            _ => self.costly(to, [from], move |[a]| convert(a)),
        }
    }

    /// Pairs of 8-bit floats, to or from a wider format.
    fn convert_byte_floats(&mut self, bytes: ByteFormat) -> Decoded {
        self.require(&[("rn", ())])?;
        let rectify = self.take("relu");
        let rectified = move |value: f64| if rectify && value <= 0.0 { 0.0 } else { value };
        let other = self.ty(|ty| matches!(ty, Type::F32 | Type::F16x2 | Type::Bf16x2))?;
        let (format, packed) = Format::of(other).unwrap_or((Format::F32, false));
        // The ISA asks for `.satfinite` on the way down, and only there.
        if !self.take("satfinite") {
            let up = move |a: u64| format.narrow(rectified((bytes.widen)(a & 0xff)), NEAREST);
            return self.costly(other, [Type::B16], move |[a]| up(a >> 8) << 16 | up(a));
        }
        let down = move |a: u64| match format.widen(a) {
            value if value.is_nan() => 0x7f,
            value => (bytes.narrow)(
                rectified(value).clamp(-bytes.largest, bytes.largest),
                NEAREST,
            ),
        };
        match packed {
            true => self.costly(Type::B16, [other], move |[a]| down(a >> 16) << 8 | down(a)),
            false => self.costly(Type::B16, [other; 2], move |[a, b]| down(a) << 8 | down(b)),
        }
    }

    /// An `f32` with its low 13 bits rounded away.
    fn convert_to_tf32(&mut self) -> Decoded {
        const DROPPED: u64 = (1 << 13) - 1;
        let format = Format::F32;
        let round = self.require(&[
            ("rn", NEAREST),
            ("rna", Round::NearestTiesToAway),
            ("rz", Round::TowardZero),
        ])?;
        let result = Treatment {
            rectify: self.take("relu"),
            ..Treatment::plain(format)
        };
        let largest = (format.infinity() - u64::from(self.take("satfinite"))) & !DROPPED;
        let from = self.ty(|ty| ty == Type::F32)?;
        self.costly(Type::B32, [from], move |[a]| {
            if format.is_nan(a) {
                return format.nan() & !DROPPED;
            }
            let bias = match round {
                NEAREST => DROPPED / 2 + (a >> 13 & 1),
                Round::NearestTiesToAway => DROPPED / 2 + 1,
                _ => 0,
            };
            let magnitude = ((format.magnitude(a) + bias) & !DROPPED).min(largest);
            result.result(a & format.sign() | magnitude, &[])
        })
    }

    fn convert_and_pack(&mut self) -> Decoded {
        self.require(&[("sat", ())])?;
        let (bits, signed) = self.require(&[
            ("u16", (16, false)),
            ("s16", (16, true)),
            ("u8", (8, false)),
            ("s8", (8, true)),
            ("u4", (4, false)),
            ("s4", (4, true)),
            ("u2", (2, false)),
            ("s2", (2, true)),
        ])?;
        let from = self.ty(|ty| ty == Type::S32)?;
        let (result, source) = (Int::new(bits, signed), Int::of(from));
        let clamp = move |value: u64| result.saturate(source.exact(value)) & result.mask;
        let pair = move |a: u64, b: u64| clamp(a) << bits | clamp(b);
        match self.take("b32") {
            true => self.costly(Type::B32, [from; 3], move |[a, b, c]| {
                c << (2 * bits) | pair(a, b)
            }),
            false => self.costly(Type::B32, [from; 2], move |[a, b]| pair(a, b)),
        }
    }
}
