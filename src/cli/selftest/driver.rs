//! What the crate expects of a driver, beyond running a kernel.

use super::trial::{Fault, Trial, Verdict, body, compare, require_refusal};
use crate::cuda::{Foreign, MemoryKind, Region, Timer};
use crate::{
    Buffer, Cuda, Device, EachBlock, GridStride, In, Launch, Loaded, Map, Mut, Out, Result,
};

const LENGTH: u32 = 10_007;

type Step = Loaded<Cuda, u32, (In<u32>, Out<u32>)>;

/// `3x + 1`.
fn step(gpu: &Cuda) -> Result<Step> {
    let ptx = ".func (.reg .b32 r) f(.reg .b32 x) { mad.lo.u32 r, x, 3, 1; }";
    gpu.load(&body::<_, _, true>(ptx)?.bind(Map::default())?)
}

/// `x[i] = i`, and two buffers of zeros.
fn buffers(gpu: &Cuda) -> Result<[Buffer<Cuda, u32>; 3]> {
    let (x, length) = (Vec::from_iter(0..LENGTH), LENGTH as usize);
    Ok([gpu.upload(&x)?, gpu.zeros(length)?, gpu.zeros(length)?])
}

fn require_two_steps(z: &Buffer<Cuda, u32>) -> Verdict {
    compare(&z.to_vec()?, |i| 9 * i as u32 + 4)
}

pub(super) fn copies(trial: &mut Trial<'_>) -> Verdict {
    trial.case("to the device and back", |gpu| {
        let [x, y, _] = buffers(gpu)?;
        compare(&x.to_vec()?, |i| i as u32).and(compare(&y.to_vec()?, |_| 0))
    });
    trial.case("between parts", |gpu| {
        let [x, mut y, _] = buffers(gpu)?;
        y.part_mut(1..100)?.copy_from(x.part(2..101)?)?;
        compare(&y.to_vec()?, |i| {
            if (1..100).contains(&i) {
                i as u32 + 1
            } else {
                0
            }
        })
    });
    trial.case("more memory than there is", |gpu| {
        require_refusal(gpu.zeros::<u8>(1 << 44), "out of memory")
    });
    Ok(())
}

pub(super) fn streams(trial: &mut Trial<'_>) -> Verdict {
    let gpu = &trial.subject.gpu;
    let (step, stream) = (&step(gpu)?, gpu.new_stream()?);
    let chain = |stream| -> Verdict {
        let [x, mut y, mut z] = buffers(gpu)?;
        gpu.scope_on(&stream, |scope| {
            let y = scope.lend(&mut y)?;
            scope.map(step, LENGTH, (&x, y))?;
            scope.map(step, LENGTH, (y, &mut z))
        })?;
        require_two_steps(&z)
    };
    trial.case("a scope", |gpu| chain(gpu.new_stream()?));
    trial.case("scopes on four threads", |gpu| {
        std::thread::scope(|scope| {
            let threads = [(); 4].map(|()| scope.spawn(|| chain(gpu.new_stream()?)));
            let panicked = |_| Err(Fault("a thread panicked".to_owned()));
            let verdicts = threads.map(|thread| thread.join().unwrap_or_else(panicked));
            verdicts.into_iter().collect::<Verdict>()
        })
    });
    trial.case("the default stream after another", |gpu| {
        let [x, mut y, mut z] = buffers(gpu)?;
        // SAFETY: the stream is waited for before the buffers end, and the next launch is ordered with it.
        unsafe { step.enqueue(&stream, LENGTH, (&x, &mut y)) }?;
        step.map(LENGTH, (&y, &mut z)).and(stream.synchronize())?;
        require_two_steps(&z)
    });
    trial.case("a timer", |gpu| {
        let [x, mut y, mut z] = buffers(gpu)?;
        // SAFETY: the timer waits for the stream before the buffers end.
        let time = Timer::on_stream(gpu, &stream).time(3, || unsafe {
            step.enqueue(&stream, LENGTH, (&x, &mut y))?;
            step.enqueue(&stream, LENGTH, (&y, &mut z))
        })?;
        match time.is_zero() {
            true => Err(Fault("six kernels took no time".to_owned())),
            false => require_two_steps(&z),
        }
    });
    Ok(())
}

pub(super) fn shared_memory(trial: &mut Trial<'_>) -> Verdict {
    const PLAIN_BYTES: u32 = 48 << 10;
    let most = trial.subject.facts.shared_bytes;
    if most <= PLAIN_BYTES {
        trial.omit("all, since this GPU has no more");
        return Ok(());
    }
    let through_shared = body::<u32, (Mut<u32>,), false>(
        ".extern .shared .align 4 .b8 words[];
        .func f(.reg .b32 i, .reg .b64 out) {
            .reg .b32 %at, %value;
            mov.u32 %at, words;
            mad.lo.u32 %at, i, 4, %at;
            st.volatile.shared.u32 [%at], i;
            ld.volatile.shared.u32 %value, [%at];
            mad.wide.u32 out, i, 4, out;
            st.u32 [out], %value;
        }",
    )?;
    let loaded = trial
        .subject
        .gpu
        .load(&through_shared.bind(EachBlock::default())?)?;
    for bytes in [PLAIN_BYTES, PLAIN_BYTES + 4, most] {
        trial.case(format!("{bytes} bytes"), |gpu| {
            let mut out = gpu.zeros(bytes as usize / 4)?;
            let launch = Launch::over(bytes / 4).grid_length(1).shared_bytes(bytes);
            // SAFETY: one thread takes position `i`, and touches only word `i` of each memory.
            unsafe { loaded.launch(launch, (&mut out,)) }?;
            compare(&out.to_vec()?, |i| i as u32)
        });
    }
    Ok(())
}

pub(super) fn compiler_log(trial: &mut Trial<'_>) -> Verdict {
    trial.case("an unknown instruction", |gpu| {
        let mistaken = body::<u32, (), false>(".func f(.reg .b32 i) {\n frobnicate.u32 i, i;\n}")?;
        // The error shows the user's line only if the log was read and its line number mapped back.
        let loaded = gpu.load(&mistaken.bind(GridStride::default())?);
        require_refusal(loaded, "<ptx>:5:")
    });
    trial.case("a version from the future", |gpu| {
        let idle = body::<u32, (), false>(".func f(.reg .b32 i) { ret; }")?.with_version("99.0")?;
        require_refusal(
            gpu.load(&idle.bind(GridStride::default())?),
            "reads up to PTX",
        )
    });
    Ok(())
}

pub(super) fn foreign_pointers(trial: &mut Trial<'_>) -> Verdict {
    let subject = trial.subject;
    let (gpu, facts) = (&subject.gpu, &subject.facts);
    let (step, stream) = (step(gpu)?, gpu.new_stream()?);
    trial.case("a raw pointer into a buffer", |gpu| {
        let [x, _, mut z] = buffers(gpu)?;
        let room = gpu.zeros::<u32>(LENGTH as usize + 1)?;
        // SAFETY: `room` has the elements, and nothing else uses it.
        let y = unsafe { Region::from_raw_parts(room.address() + 4, LENGTH as usize) };
        step.map(LENGTH, (&x, y))?;
        step.map(LENGTH, (y, &mut z))?;
        require_two_steps(&z)
    });
    let Some(foreign) = Foreign::open(gpu) else {
        trial.omit("other allocators and graphs, which need a driver for CUDA 11.4");
        return Ok(());
    };
    let mut cases = vec![
        ("device memory", MemoryKind::Device, false),
        ("device memory in a graph", MemoryKind::Device, true),
    ];
    match subject.is_hardware {
        true => cases.push(("page-locked memory", MemoryKind::PageLocked, false)),
        false => trial.omit("page-locked memory, which needs hardware"),
    }
    match facts.has_managed_memory {
        true => cases.push(("managed memory", MemoryKind::Managed, false)),
        false => trial.omit("managed memory, which this device lacks"),
    }
    match facts.has_pools {
        true => cases.extend([
            ("pool memory", MemoryKind::Pool, false),
            ("pool memory that a graph allocates", MemoryKind::Pool, true),
        ]),
        false => trial.omit("pool memory, which this device lacks"),
    }
    for (name, kind, is_captured) in cases {
        trial.case(name, |gpu| {
            let [x, _, mut z] = buffers(gpu)?;
            // SAFETY: `with_memory` and `as_graph` keep what they make until the stream is done with it,
            // and the stream is waited for below.
            let mut steps = |y: Region<'_, u32>| unsafe {
                step.enqueue(&stream, LENGTH, (&x, y))?;
                step.enqueue(&stream, LENGTH, (y, &mut z))
            };
            let length = LENGTH as usize;
            let launched = match (is_captured, kind) {
                (false, _) => foreign.with_memory(kind, length, &stream, steps),
                (true, MemoryKind::Pool) => foreign.as_graph(&stream, || {
                    foreign.with_memory(kind, length, &stream, steps)
                }),
                (true, _) => foreign.with_memory(kind, length, &stream, |y| {
                    foreign.as_graph(&stream, || steps(y))
                }),
            };
            launched.and(stream.synchronize())?;
            require_two_steps(&z)
        });
    }
    Ok(())
}
