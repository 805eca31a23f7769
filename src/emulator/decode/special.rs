//! The special registers.

use super::instruction::Line;
use super::refusal::{Decoded, invalid};
use crate::emulator::lanes::Register;
use crate::emulator::memory::{RESERVED_SHARED, RESERVED_SHARED_BYTES, SHARED_WINDOW};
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
    pub fn special_register(&mut self, operand: &Operand) -> Decoded<Option<Reading>> {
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
            ("total_smem_size" | "aggr_smem_size", _) => Special::TotalSharedBytes,
            ("clock_hi" | "globaltimer_hi", _) => return Ok(Some(Reading::ClockHigh)),
            ("nwarpid", _) => return Ok(Some(Reading::Fixed(32))),
            ("nsmid" | "gridid", _) => return Ok(Some(Reading::Fixed(1))),
            ("envreg1" | "envreg2", _) => {
                self.decoder.builder.program.uses_grid_workspace = true;
                Special::GridWorkspace(if name == "%envreg1" { 32 } else { 0 })
            }
            (other, _) if other.starts_with("reserved_smem_offset_") => {
                self.decoder.builder.program.reserves_shared = true;
                let start = RESERVED_SHARED - SHARED_WINDOW;
                return Ok(Some(Reading::Fixed(match other.rsplit('_').next() {
                    Some("cap") => RESERVED_SHARED_BYTES,
                    Some("end") => start + RESERVED_SHARED_BYTES,
                    _ => start,
                })));
            }
            ("tid" | "ntid" | "ctaid" | "nctaid", None) if component != "w" => {
                return invalid(format!("`{name}` needs `.x`, `.y` or `.z` here"));
            }
            ("tid" | "ntid" | "ctaid" | "nctaid" | "smid" | "current_graph_exec", _) => {
                return Ok(Some(Reading::Fixed(0)));
            }
            (other, _)
                if ["envreg", "pm"].contains(
                    &other
                        .trim_end_matches("_64")
                        .trim_end_matches(char::is_numeric),
                ) =>
            {
                return Ok(Some(Reading::Fixed(0)));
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
