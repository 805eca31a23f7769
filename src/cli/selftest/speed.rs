//! Times the STREAM kernels and a stencil in each loop, beside a plain kernel and a copy by the driver.

use std::fmt::Write;
use std::ops::Range;
use std::time::Duration;

use super::trial::{Subject, Trial, Verdict, body, compare, whole_kernel};
use crate::cuda::Timer;
use crate::{
    BlockStride, Buffer, Cuda, Device, Flags, ForEach, Grid, GridStride, In, Loop, Map, Mut, Out,
    Result,
};

/// Far more than any GPU's cache holds.
const ELEMENTS: usize = 1 << 26;
/// The stencil's row, in elements.
const PITCH: usize = 4096;
/// A time is the best of this many batches of launches.
const BATCHES: usize = 3;
const LAUNCHES: u32 = 10;

type Floats = Buffer<Cuda, f32>;
/// Puts a kernel on the default stream, with `x`, `y` and `z`.
type Launcher = Box<dyn Fn(&Floats, &Floats, &mut Floats) -> Result<()>>;

struct Workload {
    name: &'static str,
    /// How many of `x` and `y` it reads. It writes `z`.
    inputs: usize,
    /// From `a = x[i]` and `b = y[i]` to `r`. The address of `x[i]` is in `%x`.
    code: &'static str,
    /// The positions left out at each end. A workload with none is elementwise.
    halo: usize,
    expected: fn(usize) -> f32,
}

// Small integers, so that each result is exact.
fn x_at(i: usize) -> f32 {
    (i % 1021) as f32
}

fn y_at(i: usize) -> f32 {
    (i % 509) as f32
}

const fn elementwise(
    name: &'static str,
    inputs: usize,
    code: &'static str,
    expected: fn(usize) -> f32,
) -> Workload {
    Workload {
        name,
        inputs,
        code,
        halo: 0,
        expected,
    }
}

static_assertions::const_assert_eq!(4 * PITCH, 16384);

static WORKLOADS: [Workload; 5] = [
    elementwise("copy", 1, "mov.f32 r, a;", x_at),
    elementwise("scale", 1, "mul.f32 r, a, 3.0;", |i| 3.0 * x_at(i)),
    elementwise("add", 2, "add.f32 r, a, b;", |i| x_at(i) + y_at(i)),
    elementwise("triad", 2, "fma.rn.f32 r, b, 3.0, a;", |i| {
        x_at(i) + 3.0 * y_at(i)
    }),
    Workload {
        name: "5-point stencil",
        inputs: 1,
        code: "ld.f32 b, [%x+-16384]; fma.rn.f32 r, a, -3.0, b; ld.f32 b, [%x+-4]; add.f32 r, r, b;
            ld.f32 b, [%x+4]; add.f32 r, r, b; ld.f32 b, [%x+16384]; add.f32 r, r, b;",
        halo: PITCH,
        expected: |i| x_at(i - PITCH) + x_at(i - 1) + x_at(i + 1) + x_at(i + PITCH) - 3.0 * x_at(i),
    },
];

/// A way to run a workload over a range. It gives `None` for one that it cannot run.
type Way = fn(&Cuda, &Workload, Range<u32>) -> Result<Option<Launcher>>;

const WAYS: &[(&str, Way)] = &[
    ("map", map),
    ("for each", |gpu, work, range| {
        in_loop(gpu, work, range, ForEach::default())
    }),
    ("for each, in rows", in_rows),
    ("block stride", |gpu, work, range| {
        in_loop(
            gpu,
            work,
            range,
            BlockStride::<Flags>::default().serialization(8),
        )
    }),
    ("grid stride", |gpu, work, range| {
        in_loop(gpu, work, range, GridStride::default())
    }),
    ("an element a thread", plain),
];

/// The work at position `i`, with the buffers in `x`, `y` and `z`.
fn statements(work: &Workload) -> String {
    let load_y = if work.inputs == 2 {
        "mad.wide.u32 %y, i, 4, y; ld.f32 b, [%y];"
    } else {
        ""
    };
    format!(
        ".reg .f32 a, b, r;
        .reg .b64 %x, %y, %z;
        mad.wide.u32 %x, i, 4, x; ld.f32 a, [%x];
        {load_y}
        {}
        mad.wide.u32 %z, i, 4, z; st.f32 [%z], r;",
        work.code
    )
}

fn in_loop(
    gpu: &Cuda,
    work: &Workload,
    range: Range<u32>,
    to: impl Loop,
) -> Result<Option<Launcher>> {
    let ptx = format!(
        ".func f(.reg .b32 i, .reg .b64 x, .reg .b64 y, .reg .b64 z) {{ {} }}",
        statements(work)
    );
    let loaded = gpu.load(&body::<u32, (In<f32>, In<f32>, Mut<f32>), false>(&ptx)?.bind(to)?)?;
    let stream = Timer::new(gpu).stream();
    // SAFETY: the range leaves the halo out, position `i` writes only `z[i]`, and the timer waits.
    Ok(Some(Box::new(move |x, y, z| unsafe {
        loaded.enqueue(stream, range.clone(), (x, y, z))
    })))
}

/// The range as a box of whole rows, whose pitch is an argument.
fn in_rows(gpu: &Cuda, work: &Workload, range: Range<u32>) -> Result<Option<Launcher>> {
    let ptx = format!(
        ".func f(.reg .b32 row, .reg .b32 column, .reg .b32 pitch, .reg .b64 x, .reg .b64 y, .reg .b64 z) {{
            .reg .b32 i;
            mad.lo.u32 i, row, pitch, column;
            {}
        }}",
        statements(work)
    );
    let body = body::<[u32; 2], (u32, In<f32>, In<f32>, Mut<f32>), false>(&ptx)?;
    let loaded = gpu.load(&body.bind(ForEach::default())?)?;
    let (stream, pitch) = (Timer::new(gpu).stream(), PITCH as u32);
    let rows = [range.start / pitch, 0]..[range.end / pitch, pitch];
    // SAFETY: as in `in_loop`.
    Ok(Some(Box::new(move |x, y, z| unsafe {
        loaded.enqueue(stream, rows.clone(), (pitch, x, y, z))
    })))
}

fn map(gpu: &Cuda, work: &Workload, range: Range<u32>) -> Result<Option<Launcher>> {
    if work.halo > 0 {
        return Ok(None);
    }
    let (stream, code) = (Timer::new(gpu).stream(), work.code);
    let function = |inputs| format!(".func (.reg .f32 r) f({inputs}) {{ {code} }}");
    Ok(Some(if work.inputs == 1 {
        let body = body::<u32, (In<f32>, Out<f32>), true>(&function(".reg .f32 a"))?;
        let loaded = gpu.load(&body.bind(Map::default())?)?;
        // SAFETY: the function touches no memory, and the timer waits.
        Box::new(move |x, _, z| unsafe { loaded.enqueue(stream, range.clone(), (x, z)) })
    } else {
        let body =
            body::<u32, (In<f32>, In<f32>, Out<f32>), true>(&function(".reg .f32 a, .reg .f32 b"))?;
        let loaded = gpu.load(&body.bind(Map::default())?)?;
        // SAFETY: as above.
        Box::new(move |x, y, z| unsafe { loaded.enqueue(stream, range.clone(), (x, y, z)) })
    }))
}

/// The kernel that one would write first.
fn plain(gpu: &Cuda, work: &Workload, range: Range<u32>) -> Result<Option<Launcher>> {
    const THREADS: u32 = 256;
    let Range { start, end } = range;
    let ptx = format!(
        ".entry k(.param .u64 xs, .param .u64 ys, .param .u64 zs) {{
            .reg .pred %past;
            .reg .b32 i, %block;
            .reg .b64 x, y, z;
            ld.param.u64 x, [xs]; cvta.to.global.u64 x, x;
            ld.param.u64 y, [ys]; cvta.to.global.u64 y, y;
            ld.param.u64 z, [zs]; cvta.to.global.u64 z, z;
            mov.u32 %block, %ctaid.x;
            mov.u32 i, %tid.x;
            mad.lo.u32 i, %block, {THREADS}, i;
            add.u32 i, i, {start};
            setp.ge.u32 %past, i, {end};
            @%past ret;
            {}
        }}",
        statements(work)
            .replace("ld.f32", "ld.global.nc.f32")
            .replace("st.f32", "st.global.f32")
    );
    let loaded = whole_kernel::<(In<f32>, In<f32>, Mut<f32>)>(gpu, &ptx)?;
    let (stream, grid) = (
        Timer::new(gpu).stream(),
        Grid::new((end - start).div_ceil(THREADS), THREADS),
    );
    // SAFETY: as in `in_loop`.
    Ok(Some(Box::new(move |x, y, z| unsafe {
        loaded.enqueue(stream, grid, (x, y, z))
    })))
}

/// Gigabytes a second, where `time` takes a number of launches that each move `bytes`. The first launch
/// is not counted, and on the test driver it is the only one.
fn bandwidth(
    subject: &Subject,
    bytes: usize,
    mut time: impl FnMut(u64) -> Result<Duration>,
) -> Result<f64> {
    time(1)?;
    let mut best = Duration::MAX;
    for _ in 0..if subject.is_hardware { BATCHES } else { 0 } {
        best = best.min(time(LAUNCHES.into())?);
    }
    Ok(bytes as f64 * f64::from(LAUNCHES) / best.as_secs_f64() / 1e9)
}

pub(super) fn measure(trial: &mut Trial<'_>) -> Verdict {
    let subject = trial.subject;
    // The three buffers take at most three quarters of the free memory.
    let fitting = subject.facts.free_bytes as usize / 16 / PITCH * PITCH;
    let length = if subject.is_hardware {
        ELEMENTS.min(fitting)
    } else {
        0
    }
    .max(4 * PITCH);
    let upload = |at: fn(usize) -> f32| subject.gpu.upload(&Vec::from_iter((0..length).map(at)));
    let (x, y, timer) = (upload(x_at)?, upload(y_at)?, Timer::new(&subject.gpu));
    let copy = trial.case("a copy by the driver", |gpu| {
        let mut z = gpu.zeros(length)?;
        let speed = bandwidth(subject, 8 * length, |count| {
            timer.time_copy(count, &x, &mut z)
        })?;
        compare(&z.to_vec()?, x_at).map(|()| speed)
    });
    let mut rows = Vec::new();
    for work in &WORKLOADS {
        let range = work.halo..length - work.halo;
        let speeds = WAYS.iter().map(|(way, prepare)| {
            let launcher =
                prepare(&subject.gpu, work, range.start as u32..range.end as u32).transpose()?;
            trial.case(format!("{} by {way}", work.name), |gpu| {
                let (launch, mut z) = (launcher?, gpu.zeros(length)?);
                let bytes = 4 * (work.inputs + 1) * range.len();
                let speed = bandwidth(subject, bytes, |count| {
                    timer.time(count, || launch(&x, &y, &mut z))
                })?;
                let expected = |i| {
                    if range.contains(&i) {
                        (work.expected)(i)
                    } else {
                        0.0
                    }
                };
                compare(&z.to_vec()?, expected).map(|()| speed)
            })
        });
        rows.push((work.name, speeds.collect()));
    }
    match copy {
        Some(copy) if subject.is_hardware => trial.findings.figures = table(length, copy, &rows),
        _ => trial.omit("the times"),
    }
    Ok(())
}

fn table(length: usize, copy: f64, rows: &[(&str, Vec<Option<f64>>)]) -> String {
    let ways: Vec<_> = WAYS.iter().map(|way| way.0).collect();
    let mut text = format!(
        "\n## Speed\n\nGB/s over {length} `f32`, and the share of a device-to-device copy, which moves {copy:.0} GB/s. Each array counts once. A figure is the best of {BATCHES} batches of {LAUNCHES} launches, by CUDA events.\n\n| kernel | {} |\n|---|{}\n",
        ways.join(" | "),
        "---|".repeat(ways.len())
    );
    for (name, speeds) in rows {
        let cell = |speed: f64| format!("{speed:.0} ({:.0}%)", 100.0 * speed / copy);
        let cells: Vec<_> = speeds
            .iter()
            .map(|speed| speed.map_or("-".to_owned(), cell))
            .collect();
        let _ = writeln!(text, "| {name} | {} |", cells.join(" | "));
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_speed_is_also_given_as_a_share_of_the_copy() {
        let table = super::table(64, 2000.0, &[("triad", vec![None, Some(1500.4)])]);
        assert!(table.contains("moves 2000 GB/s"), "{table}");
        assert!(table.ends_with("| triad | - | 1500 (75%) |\n"), "{table}");
    }
}
