//! Runs each form of `instructions.txt` on the GPU and on the emulator, with the same inputs.

use std::fmt::Write;

use super::instruction_forms::{self, Form, Kind, REGISTERS};
use super::trial::{Fault, Trial, Verdict};
use crate::syntax::{Target, Version};
use crate::{Device, Emulator, EntryPoint, Grid, In, Mut, Result};

/// Few enough for the driver's compiler to be quick, and enough to need few modules.
const FORMS_IN_A_KERNEL: usize = 64;
const BLOCK_LENGTH: usize = 128;

/// The name and kind of each input, in the order of a thread's row of them.
fn inputs() -> impl Iterator<Item = (usize, &'static str, Kind)> {
    REGISTERS.iter().flat_map(|&(kind, names, _)| {
        let names = names.iter().enumerate();
        names.map(move |(operand, &name)| (operand, name, kind))
    })
}

pub(super) fn sweep(trial: &mut Trial<'_>) -> Verdict {
    let subject = trial.subject;
    let threads = BLOCK_LENGTH * if subject.is_hardware { 32 } else { 4 };
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut rows = Vec::new();
    for thread in 0..threads {
        rows.extend(inputs().map(|(operand, _, kind)| kind.input(thread, operand, rng)));
    }
    let (forms, newer): (Vec<_>, Vec<_>) = instruction_forms::all()
        .into_iter()
        .partition(|form| form.architecture <= subject.facts.architecture.number);
    if !newer.is_empty() {
        trial.omit(format!("{} forms that need a newer GPU", newer.len()));
    }
    let groups = forms.chunk_by(|a, b| a.architecture == b.architecture);
    for group in groups.flat_map(|group| group.chunks(FORMS_IN_A_KERNEL)) {
        let name = format!("the kernel that starts with `{}`", group[0].code);
        let Some([found, expected]) = trial.case(name, |gpu| {
            let expected = run(&Emulator::new().without_checks(), group, &rows, threads)?;
            Ok([run(gpu, group, &rows, threads)?, expected])
        }) else {
            continue;
        };
        let results = found.chunks(threads).zip(expected.chunks(threads));
        for (form, (found, expected)) in group.iter().zip(results) {
            trial.case(&form.code, |_| judge(form, &rows, found, expected));
        }
    }
    Ok(())
}

fn judge(form: &Form, rows: &[u64], found: &[u64], expected: &[u64]) -> Verdict {
    let threads = found.len();
    let mut differing = (0..threads).filter(|&at| !form.allows(found[at], expected[at]));
    let Some(first) = differing.next() else {
        return Ok(());
    };
    let row = &rows[first * inputs().count()..];
    let used = inputs()
        .zip(row)
        .filter(|((_, name, _), _)| form.uses(name));
    let operands: Vec<_> = used
        .map(|((_, name, _), value)| format!("{name}={value:#x}"))
        .collect();
    Err(Fault(format!(
        "{} of {threads} results differ; with {} the GPU gives {:#x} and the emulator {:#x}",
        differing.count() + 1,
        operands.join(" "),
        found[first],
        expected[first]
    )))
}

/// The results of each form in turn, one for each thread.
fn run(device: &impl Device, forms: &[Form], rows: &[u64], threads: usize) -> Result<Vec<u64>> {
    let kernel = EntryPoint::<(In<u64>, Mut<u64>)>::parse(kernel(forms, threads), "k")?.bind()?;
    let (rows, mut results) = (device.upload(rows)?, device.zeros(forms.len() * threads)?);
    let grid = Grid::new((threads / BLOCK_LENGTH) as u32, BLOCK_LENGTH as u32);
    // SAFETY: each thread reads its own row, and touches only its own result of each form.
    unsafe {
        device
            .load_whole(&kernel)?
            .launch(grid, (&rows, &mut results))
    }?;
    results.to_vec()
}

fn kernel(forms: &[Form], threads: usize) -> String {
    let target = Target::new(forms[0].architecture);
    let oldest = Version::new(7, 0);
    let version = target
        .lowest_version()
        .map_or(oldest, |lowest| lowest.max(oldest));
    let mut ptx = format!(
        ".version {version}\n.target {target}\n.address_size 64
        .entry k(.param .u64 rows, .param .u64 results) {{
        .reg .b32 %block, %thread, %flag;
        .reg .b64 %row, %wide, own;
        ld.param.u64 %row, [rows];
        ld.param.u64 own, [results];
        mov.u32 %block, %ctaid.x;
        mov.u32 %thread, %tid.x;
        mad.lo.u32 %thread, %block, {BLOCK_LENGTH}, %thread;
        mad.wide.u32 %row, %thread, {}, %row;
        mad.wide.u32 own, %thread, 8, own;\n",
        8 * inputs().count()
    );
    for (kind, inputs, results) in REGISTERS {
        let names = [inputs, results].concat().join(", ");
        let _ = match kind {
            Kind::Predicate => writeln!(ptx, ".reg .pred {names};"),
            _ => writeln!(ptx, ".reg .b{} {names};", kind.bits()),
        };
    }
    for (index, (_, name, kind)) in inputs().enumerate() {
        let from = format!("[%row+{}]", 8 * index);
        let _ = match kind {
            Kind::Predicate => writeln!(ptx, "ld.b32 %flag, {from}; setp.ne.b32 {name}, %flag, 0;"),
            _ => writeln!(ptx, "ld.b{} {name}, {from};", kind.bits()),
        };
    }
    for Form { code, result, .. } in forms {
        let widen = match *result {
            (name, Kind::Predicate) => format!("selp.b64 %wide, 1, 0, {name}"),
            (name, kind) => format!("cvt.u64.u{} %wide, {name}", kind.bits()),
        };
        let next = 8 * threads;
        let _ = writeln!(
            ptx,
            "{code}; {widen}; st.b64 [own], %wide; add.u64 own, own, {next};"
        );
    }
    ptx + "}"
}
