//! The special registers.

use super::instruction::Line;
use super::{Decoded, invalid, unsupported};
use crate::emulator::lanes::Register;
use crate::emulator::program::{Action, Special};
use crate::syntax::Operand;

#[derive(Clone, Copy)]
pub(super) enum Reading {
    Live(Special),
    /// The upper 32 bits of the clock.
    ClockHigh,
    /// What describes the machine: one multiprocessor, with one grid on it.
    Fixed(u64),
}

impl Line<'_, '_, '_> {
    pub fn special_register(&self, operand: &Operand) -> Decoded<Option<Reading>> {
        let (name, component) = match operand {
            Operand::Name(name) => (name, ""),
            Operand::Component(name, component) => (name, component.as_str()),
            _ => return Ok(None),
        };
        if !name.starts_with('%') || self.decoder.symbol(name).is_some() {
            return Ok(None);
        }
        let axis = ["x", "y", "z"].iter().position(|axis| *axis == component);
        let special = match (&name[1..], axis) {
            ("tid", Some(axis)) => Special::Thread(axis),
            ("ntid", Some(axis)) => Special::BlockExtent(axis),
            ("ctaid", Some(axis)) => Special::Block(axis),
            ("nctaid", Some(axis)) => Special::GridExtent(axis),
            ("laneid", _) => Special::Lane,
            ("warpid", _) => Special::Warp,
            ("lanemask_lt", _) => Special::LaneMask([true, false, false]),
            ("lanemask_le", _) => Special::LaneMask([true, true, false]),
            ("lanemask_eq", _) => Special::LaneMask([false, true, false]),
            ("lanemask_ge", _) => Special::LaneMask([false, true, true]),
            ("lanemask_gt", _) => Special::LaneMask([false, false, true]),
            ("clock" | "clock64" | "globaltimer" | "globaltimer_lo", _) => Special::Clock,
            ("dynamic_smem_size", _) => Special::DynamicSharedBytes,
            ("total_smem_size", _) => Special::TotalSharedBytes,
            ("clock_hi" | "globaltimer_hi", _) => return Ok(Some(Reading::ClockHigh)),
            ("nwarpid", _) => return Ok(Some(Reading::Fixed(32))),
            ("nsmid" | "gridid", _) => return Ok(Some(Reading::Fixed(1))),
            (other, _) if other == "smid" || other.starts_with("envreg") => {
                return Ok(Some(Reading::Fixed(0)));
            }
            (other, _) if other.contains("cluster") => {
                return unsupported(format!(
                    "`{name}` belongs to clusters, which are out of its scope"
                ));
            }
            ("tid" | "ntid" | "ctaid" | "nctaid", None) => {
                return unsupported(format!("it reads `{name}` only by `.x`, `.y` or `.z`"));
            }
            _ => return invalid(format!("`{name}` is not declared")),
        };
        Ok(Some(Reading::Live(special)))
    }

    pub fn emit_special(&mut self, to: Register, reading: Reading) {
        match reading {
            Reading::Live(special) => self.emit(Action::Special(to, special)),
            Reading::ClockHigh => {
                self.emit(Action::Special(to, Special::Clock));
                self.emit_costly(to, [to.into()], |[clock]| clock >> 32);
            }
            Reading::Fixed(value) => {
                let value = self.constant(value);
                self.emit_copy(to, value);
            }
        }
    }
}
