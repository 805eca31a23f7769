//! Runs a loop on the emulator, around a body that logs each visit.

use crate::backend::{Backend, Function};
use crate::bind::Program;
use crate::plan::{Layout, Parameter, Primitive, RawArg, Request, Role, Settings, Signature};
use crate::{Device, Emulator, Error, ErrorKind, Geometry, Result, Source};

/// Far more than anyone can read, and quick to run.
const VISIT_LIMIT: u32 = 1 << 20;
const THREAD_LIMIT: u64 = 1 << 24;

/// The log is a count, and then three words for each visit. A full log stops the kernel.
fn probe(result: &str) -> String {
    format!(
        ".func {result} probe(.reg .b32 position, .reg .b64 log) {{
            .reg .pred %is_full;
            .reg .b32 %slot, %block, %thread;
            atom.global.add.u32 %slot, [log], 1;
            setp.ge.u32 %is_full, %slot, {VISIT_LIMIT};
            @%is_full trap;
            mov.u32 %block, %ctaid.x;
            mov.u32 %thread, %tid.x;
            mad.wide.u32 log, %slot, 12, log;
            st.global.u32 [log+4], position;
            st.global.u32 [log+8], %block;
            st.global.u32 [log+12], %thread;
        }}"
    )
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Visit {
    pub position: u32,
    pub block: u32,
    pub thread: u32,
}

pub(super) struct Trace {
    pub primitive: Primitive,
    pub length: u32,
    pub geometry: Geometry,
    /// Sorted.
    pub visits: Vec<Visit>,
}

pub(super) fn record(settings: &Settings, length: i128, grid_length: u32) -> Result<Trace> {
    let too_large = || {
        let message = format!(
            "a chart has at most {VISIT_LIMIT} visits by {THREAD_LIMIT} threads; choose a smaller length or grid"
        );
        Error::new(ErrorKind::Limit, message)
    };
    let threads = u64::from(grid_length) * u64::from(settings.block_length);
    settings.check()?;
    if length > VISIT_LIMIT.into() || threads > THREAD_LIMIT {
        return Err(too_large());
    }

    let is_map = settings.primitive == Primitive::Map;
    let bound = program(is_map)?.bind(settings)?;
    let emulator = Emulator::new().without_checks();
    let function = emulator.compile(&bound.image())?;
    let request = Request {
        grid_length: Some(grid_length),
        ..Request::line(0, length)
    };
    let geometry = bound.plan.geometry(&request, &function.limits())?;
    let length = length as u32;

    // `map` passes no position, so each element holds its own.
    let positions = emulator.upload(&(0..length).collect::<Vec<_>>())?;
    let log = emulator.zeros::<u32>(1 + 3 * VISIT_LIMIT as usize)?;
    let address = log.address().to_le_bytes();
    let arguments = [positions.raw(), RawArg::Value(&address)];
    let arguments = &arguments[usize::from(!is_map)..];
    // SAFETY: the emulator checks every access.
    let ran = (bound.plan).prepare(&request, arguments, &function, |launch| unsafe {
        function.run(launch)
    });

    let count = log.part(..1)?.to_vec()?[0];
    if count > VISIT_LIMIT {
        return Err(too_large());
    }
    ran?;
    let words = log.part(1..1 + 3 * count as usize)?.to_vec()?;
    let visit = |&[position, block, thread]: &[u32; 3]| Visit {
        position,
        block,
        thread,
    };
    let mut visits: Vec<Visit> = words.as_chunks().0.iter().map(visit).collect();
    visits.sort_unstable();
    Ok(Trace {
        primitive: settings.primitive,
        length,
        geometry,
        visits,
    })
}

fn program(is_map: bool) -> Result<Program> {
    let (position, address) = (Layout::of::<u32>(), Layout::of::<u64>());
    let parameters = [(Role::Mut, position), (Role::Value, address)];
    let parameters = parameters.map(|(role, layout)| Parameter { role, layout });
    let signature = Signature {
        elementwise: is_map,
        from_options: true,
        ..Signature::new(position, parameters[usize::from(!is_map)..].to_vec())
    };
    let text = probe(if is_map { "(.reg .b32 ignored)" } else { "" });
    Program::new(&[Source::new("<chart>", text)?], "probe", signature)
}
