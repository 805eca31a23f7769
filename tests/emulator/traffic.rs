//! What default launches of the loops do to memory, counted by the profile: sectors, round trips and blocks.

use std::ops::Range;

use bytemuck::Pod;
use ptx_stride::emulator::Profile;
use ptx_stride::*;

const SAXPY: &str = include_str!("../bodies/saxpy.ptx");

/// As on an H100.
const MULTIPROCESSORS: u32 = 132;
const BLOCK_LENGTH: u64 = 256;

/// A warp that takes 32 `f32` from the middle of a sector on touches five sectors, and fills four.
const MISALIGNED: f64 = 0.8;

type Saxpy = (f32, In<f32>, Mut<f32>);

fn profiling(multiprocessors: u32) -> Emulator {
    let emulator = Emulator::new().without_checks().profile(true);
    emulator.multiprocessors(multiprocessors)
}

fn block_stride() -> BlockStride<Flags> {
    BlockStride::default()
}

/// The share of the bytes that are used in the sectors that are loaded, or stored if that is lower.
fn efficiency(profile: &Profile) -> f64 {
    (profile.global_loads.efficiency()).min(profile.global_stores.efficiency())
}

/// A launch of saxpy. The slice of `x` starts `skew` elements into its buffer.
fn saxpy(kernel: &Kernel<u32, Saxpy>, range: Range<u32>, skew: usize) -> Result<Profile> {
    let (device, end) = (profiling(MULTIPROCESSORS), range.end as usize);
    let (x, mut y) = (device.zeros(end + skew)?, device.zeros(end)?);
    (device.load(kernel)?).run(range, (2.0, x.part(skew..)?, &mut y))?;
    Ok(device.take_profile().unwrap())
}

/// Map, for-each and block stride.
fn saxpy_kernels() -> Result<[(&'static str, Kernel<u32, Saxpy>); 3]> {
    let body = Body::parse(SAXPY, "saxpy_u32")?;
    Ok([
        ("map", MapBody::parse(SAXPY, "axpy")?.bind(Map::default())?),
        ("for-each", body.bind(ForEach::default())?),
        ("block stride", body.bind(block_stride())?),
    ])
}

fn hold_saxpy_to_its_targets(launches: &[(u32, u32)]) -> Result<()> {
    for (name, kernel) in saxpy_kernels()? {
        for &(start, length) in launches {
            let profile = saxpy(&kernel, start..start + length, 0)?;
            let case = format!("{name} over {length} from {start}:\n{profile}");
            assert!(profile.round_trips <= 3, "{case}");
            let possible = (u64::from(length) / BLOCK_LENGTH).min(MULTIPROCESSORS.into());
            assert!(profile.blocks >= possible, "{case}");
            let least = match name == "block stride" && start % 8 != 0 {
                true => MISALIGNED - 0.01,
                false => 0.95,
            };
            assert!(length < 1 << 16 || efficiency(&profile) >= least, "{case}");
        }
    }
    Ok(())
}

#[test]
fn small_launches_are_spread_and_wait_seldom() -> Result<()> {
    let one_row = MULTIPROCESSORS * BLOCK_LENGTH as u32;
    let launches = [
        (0, 1 << 12),
        (1, 5001),
        (1, one_row),
        (0, 1 << 16),
        (1001, 70_001),
    ];
    hold_saxpy_to_its_targets(&launches)
}

/// Block stride turns to whole tiles at 270,336 positions, and the other two at twice that.
#[test]
fn large_launches_use_their_sectors_and_wait_seldom() -> Result<()> {
    let launches = [(0, 270_335), (1, 540_673)];
    hold_saxpy_to_its_targets(&launches)
}

#[test]
fn slices_that_are_never_aligned_together_keep_their_depth() -> Result<()> {
    for (name, kernel) in saxpy_kernels()? {
        let profile = saxpy(&kernel, 0..600_000, 1)?;
        let waits = profile.blocks * BLOCK_LENGTH * profile.round_trips;
        let depth = profile.global_loads.bytes as f64 / waits as f64;
        // The last block is not full.
        assert!(depth >= 0.99 * 32.0, "{name}:\n{profile}");
        assert!(
            profile.global_stores.efficiency() >= 0.95,
            "{name}:\n{profile}"
        );
        assert!(efficiency(&profile) >= MISALIGNED, "{name}:\n{profile}");
    }
    Ok(())
}

#[test]
fn in_place_saxpy_on_grid_stride_waits_once_in_a_group() -> Result<()> {
    let (device, body) = (profiling(1), Body::<u32, Saxpy>::parse(SAXPY, "saxpy_u32")?);
    let loaded = device.load(&body.bind(GridStride::default().unroll(4))?)?;
    let length = 3 * 4 * BLOCK_LENGTH as usize;
    let (x, mut y) = (device.zeros(length)?, device.zeros(length)?);
    loaded.run(
        Launch::over(length as u32).grid_length(1),
        (2.0, &x, &mut y),
    )?;
    assert_eq!(device.take_profile().unwrap().round_trips, 3);
    Ok(())
}

/// `convert` for map, and the body `convert_at`. Both read all of an element and write all of a result.
fn conversion(from: usize, to: usize) -> String {
    let shape = |bytes: usize| match bytes {
        16 => ("v2.u64".to_owned(), "{%low, %high}"),
        _ => (format!("u{}", 8 * bytes), "%low"),
    };
    let ((load, loaded), (store, stored)) = (shape(from), shape(to));
    let compute = "add.u64 %low, %low, %high;";
    let registers = ".reg .b64 %low, %high; mov.b64 %high, 1;";
    format!(
        ".func (.param .align {to} .b8 y[{to}]) convert(.param .align {from} .b8 x[{from}]) {{
            {registers} ld.param.{load} {loaded}, [x]; {compute} st.param.{store} [y], {stored};
        }}
        .func convert_at(.reg .b32 i, .reg .b64 x, .reg .b64 y) {{
            {registers} mad.wide.u32 x, i, {from}, x; mad.wide.u32 y, i, {to}, y;
            ld.{load} {loaded}, [x]; {compute} st.{store} [y], {stored};
        }}"
    )
}

fn hold_widths_to_their_target<A: Pod, B: Pod>(
    multiprocessors: u32,
    range: Range<u32>,
) -> Result<()> {
    let (from, to) = (size_of::<A>(), size_of::<B>());
    let ptx = conversion(from, to);
    let map = MapBody::<u32, (In<A>, Out<B>)>::parse(&ptx, "convert")?.bind(Map::default())?;
    let body = Body::<u32, (In<A>, Mut<B>)>::parse(&ptx, "convert_at")?;
    let (for_each, fixed) = (body.bind(ForEach::default())?, body.bind(block_stride())?);
    let (device, end) = (profiling(multiprocessors), range.end as usize);
    let (x, mut y) = (device.zeros(end)?, device.zeros(end)?);
    let hold = |name: &str| {
        let profile = device.take_profile().unwrap();
        assert!(
            efficiency(&profile) >= 0.95,
            "{name}, {from} to {to} bytes:\n{profile}"
        );
    };
    device.load(&map)?.run(range.clone(), (&x, &mut y))?;
    hold("map");
    // SAFETY: the buffers reach to the end of the range, and the emulator checks every access.
    unsafe {
        device
            .load(&for_each)?
            .launch(range.clone(), (&x, &mut y))?;
        hold("for-each");
        // Its mapping is fixed, so it cannot make up for an odd start.
        device.load(&fixed)?.launch(range.end, (&x, &mut y))?;
        hold("block stride");
    }
    Ok(())
}

#[test]
fn small_launches_of_mixed_widths_use_their_sectors() -> Result<()> {
    let range = || 3..3 + (1 << 16);
    hold_widths_to_their_target::<u8, u32>(MULTIPROCESSORS, range())?;
    hold_widths_to_their_target::<u64, u8>(MULTIPROCESSORS, range())
}

/// With one multiprocessor, a short range takes the path of a large launch.
#[test]
fn every_mix_of_widths_uses_its_sectors() -> Result<()> {
    fn from<A: Pod>() -> Result<()> {
        let range = || 1..16_501;
        hold_widths_to_their_target::<A, u8>(1, range())?;
        hold_widths_to_their_target::<A, u16>(1, range())?;
        hold_widths_to_their_target::<A, u32>(1, range())?;
        hold_widths_to_their_target::<A, u64>(1, range())?;
        hold_widths_to_their_target::<A, u128>(1, range())
    }
    from::<u8>()?;
    from::<u16>()?;
    from::<u32>()?;
    from::<u64>()?;
    from::<u128>()
}

#[test]
fn every_multiprocessor_gets_a_block_once_there_is_a_row_for_each() -> Result<()> {
    let (device, mut random) = (profiling(MULTIPROCESSORS), fastrand::Rng::with_seed(1));
    let one_row = MULTIPROCESSORS * BLOCK_LENGTH as u32;
    for (name, kernel) in saxpy_kernels()? {
        let loaded = device.load(&kernel)?;
        let edges = (1..=32).flat_map(|rows| [0, 1, one_row - 1].map(|more| rows * one_row + more));
        for length in edges.chain((0..2000).map(|_| random.u32(one_row..=1 << 24))) {
            let blocks = loaded.geometry(length)?.grid_length;
            assert!(
                blocks >= MULTIPROCESSORS,
                "{name} over {length}: {blocks} blocks"
            );
        }
    }
    Ok(())
}
