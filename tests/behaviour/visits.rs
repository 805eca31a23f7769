//! Which thread takes which position, against the formulas.

use std::collections::BTreeMap;

use ptx_stride::*;

use crate::device_under_test::*;

on_each_device!(
    narrow_sizes_follow_the_formulas,
    wide_sizes_follow_the_formulas,
    default_grids_follow_the_formulas,
    the_lanes_of_a_warp_meet_between_positions
);

type Log = (Mut<u32>, Mut<[u64; 2]>);

/// Appends the position, the block and the thread to a log, whose order for one thread is its own.
fn logger<S: Size>() -> Body<S, Log> {
    let bits = 8 * size_of::<S>().max(4);
    let ptx = format!(
        ".func log(.param .b{bits} position, .param .b64 count, .param .b64 entries) {{
            .reg .b32 %slot, %block, %thread;
            .reg .b64 %position, %count, %at;
            ld.param.u{bits} %position, [position];
            ld.param.u64 %count, [count];
            ld.param.u64 %at, [entries];
            atom.add.u32 %slot, [%count], 1;
            mad.wide.u32 %at, %slot, 16, %at;
            mov.u32 %block, %ctaid.x;
            mov.u32 %thread, %tid.x;
            st.u64 [%at], %position;
            st.v2.u32 [%at+8], {{%thread, %block}};
        }}"
    );
    Body::parse(ptx, "log").unwrap()
}

/// Launches, and holds the visits of each thread of `blocks` against its share.
fn check<D: Device, S: Size>(
    device: &D,
    loaded: &Loaded<D, S, Log>,
    choice: Choice,
    (start, length, grid): (u64, u64, u32),
    blocks: impl IntoIterator<Item = u32>,
) {
    let context = format!(
        "{} {choice:?} start {start} length {length} grid {grid}",
        std::any::type_name::<S>()
    );
    let mut expected = BTreeMap::new();
    for block in blocks {
        for thread in 0..choice.block {
            for offset in choice.share(length, grid, block, thread) {
                expected
                    .entry((block, thread))
                    .or_insert_with(Vec::new)
                    .push(start + offset);
            }
        }
    }
    let visits: usize = expected.values().map(Vec::len).sum();
    let (mut count, mut entries) = (device.zeros(1).unwrap(), device.zeros(visits + 64).unwrap());
    let launch = Launch::over(size::<S>(start)..size(start + length)).grid_length(grid);
    let result = unsafe { loaded.launch(launch, (&mut count, &mut entries)) };
    if !choice.is_legal(length, grid) {
        assert!(refusal(result).contains(&length.to_string()), "{context}");
        return assert_eq!(count.to_vec().unwrap(), [0], "{context}");
    }
    result.unwrap_or_else(|error| panic!("{context}: {error}"));

    assert_eq!(count.to_vec().unwrap(), [visits as u32], "{context}");
    let mut seen = BTreeMap::new();
    for [position, owner] in entries.part(..visits).unwrap().to_vec().unwrap() {
        seen.entry(((owner >> 32) as u32, owner as u32))
            .or_insert_with(Vec::new)
            .push(position);
    }
    assert_eq!(seen, expected, "{context}");
}

/// Ranges at the bottom, the middle and the very top of the type, with lengths around whole rows.
fn random_launches<D: Device, S: Size>(rig: &Rig<D>, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (body, most) = (logger::<S>(), maximum::<S>());
    for kind in KINDS.repeat(2) {
        let choice = Choice::random(kind, &mut rng);
        let loaded = rig.load(&choice.bind(&body));
        let mut legal = 0;
        for _ in 0..1000 {
            let (grid, rows) = (
                rng.u32(1..=5),
                rng.u64(0..=if kind == Kind::Warp { 1 } else { 40 }),
            );
            let ragged = rng
                .choice([0, 0, 1, u64::from(choice.block) - 1, rng.clone().u64(..20)])
                .unwrap();
            let length = (rows * u64::from(choice.block) + ragged) % (most.min(1500) + 1);
            let starts = [0, 1, (most / 2).saturating_sub(length / 2), most - length];
            let start = rng.choice(starts).unwrap().min(most - length);
            check(&rig.device, &loaded, choice, (start, length, grid), 0..grid);
            legal += u32::from(choice.is_legal(length, grid));
            if legal == 12 {
                break;
            }
        }
        assert_eq!(legal, 12, "{choice:?}");
    }
}

fn narrow_sizes_follow_the_formulas<D: Device>(rig: &Rig<D>) {
    random_launches::<D, u8>(rig, 1);
    random_launches::<D, i8>(rig, 2);
    random_launches::<D, u16>(rig, 3);
    random_launches::<D, i16>(rig, 4);
    random_launches::<D, u32>(rig, 5);
    random_launches::<D, i32>(rig, 6);
}

fn wide_sizes_follow_the_formulas<D: Device>(rig: &Rig<D>) {
    random_launches::<D, u64>(rig, 7);
    random_launches::<D, i64>(rig, 8);
    random_launches::<D, usize>(rig, 9);
    random_launches::<D, isize>(rig, 10);
}

fn default_grids_follow_the_formulas<D: Device>(rig: &Rig<D>) {
    for kind in KINDS {
        let choice = Choice::new(kind, 32);
        let loaded = rig.load(&choice.bind(&logger::<u32>()));
        for length in [64, 96, 1024, 4992] {
            let grid = loaded.geometry(length).unwrap().grid_length;
            assert!(
                choice.is_legal(length.into(), grid),
                "{kind:?}: {grid} blocks for {length}"
            );
            check(
                &rig.device,
                &loaded,
                choice,
                (0, length.into(), grid),
                0..grid,
            );
        }
    }
}

/// Lane `i` adds `i` to the total with no atomic, which is a race unless the loop orders the lanes.
fn the_lanes_of_a_warp_meet_between_positions<D: Device>(rig: &Rig<D>) {
    fn check<D: Device, S: Size>(rig: &Rig<D>) {
        let bits = 8 * size_of::<S>();
        let ptx = format!(
            ".func take_turns(.reg .b{bits} position, .reg .b64 total) {{
                .reg .pred %waits;
                .reg .b32 %i, %lane, %sum;
                cvt.u32.u{bits} %i, position;
                mov.u32 %lane, %laneid;
                setp.ne.u32 %waits, %i, %lane;
                @%waits ret;
                ld.u32 %sum, [total];
                add.u32 %sum, %sum, %i;
                st.u32 [total], %sum;
            }}"
        );
        let body = Body::<S, (Mut<u32>,)>::parse(ptx, "take_turns").unwrap();
        let loaded = rig.load(&Choice::new(Kind::Warp, 32).bind(&body));
        let mut total = rig.device.zeros(1).unwrap();
        let launch = Launch::over(size::<S>(32)).grid_length(1);
        unsafe { loaded.launch(launch, (&mut total,)) }.unwrap();
        assert_eq!(total.to_vec().unwrap(), [31 * 32 / 2]);
    }
    check::<D, u32>(rig);
    check::<D, u64>(rig);
}

/// Runs the first and last blocks of a grid, those around the range's end, and those where a thread's
/// number passes 2³¹ or 2³².
fn check_edges<S: Size>(choice: Choice, start: u64, length: u64, grid: u32) {
    let per_block = match choice.kind {
        Kind::Block { .. } => choice.factor(length, grid) * u128::from(choice.block),
        Kind::Warp => u128::from(choice.block / 32),
        _ => u128::from(choice.block),
    };
    let last = u128::from(length - 1);
    let marks = [
        0,
        1 << 31,
        1 << 32,
        last,
        last % (per_block * u128::from(grid)),
    ];
    let near = marks.into_iter().flat_map(|mark| {
        [
            (mark / per_block).saturating_sub(1),
            mark / per_block,
            mark / per_block + 1,
        ]
    });
    let mut blocks: Vec<u32> = near
        .filter(|&block| block < grid.into())
        .map(|block| block as u32)
        .chain([grid - 1])
        .collect();
    blocks.sort();
    blocks.dedup();
    let device = Emulator::new().only_blocks(blocks.iter().map(|&block| u64::from(block)));
    let loaded = device.load(&choice.bind(&logger::<S>())).unwrap();
    check(&device, &loaded, choice, (start, length, grid), blocks);
}

const GRID_LIMIT: u32 = i32::MAX as u32;

#[test]
fn no_index_wraps_around_two_to_the_31_and_32() {
    for length in [
        (1 << 31) - 1,
        1 << 31,
        (1 << 31) + 1,
        (1 << 32) - 64,
        (1 << 32) - 1,
        1 << 32,
        (1 << 32) + 65,
    ] {
        // From an eighth of the length in threads, through 2³² threads, to the largest grid.
        for grid in [
            (1 << 23) - 1,
            1 << 23,
            // Three strides fit 32 bits, and the four of a group do not.
            5 << 22,
            3 << 23,
            1 << 25,
            (1 << 26) - 1,
            1 << 26,
            (1 << 26) + 1,
            GRID_LIMIT,
        ] {
            for kind in &KINDS[..6] {
                let choice = Choice::new(*kind, 64);
                let grid = if *kind == Kind::Warp {
                    grid.saturating_mul(32).min(GRID_LIMIT)
                } else {
                    grid
                };
                check_edges::<u64>(choice, 0, length, grid);
                if length <= maximum::<u32>() {
                    check_edges::<u32>(choice, maximum::<u32>() - length, length, grid);
                }
                if length <= maximum::<i32>() {
                    check_edges::<i32>(choice, 0, length, grid);
                }
            }
        }
    }
}

#[test]
fn the_largest_grid_of_the_largest_blocks_visits_each_position_once() {
    for kind in [Kind::Grid, Kind::Warp, BLOCK] {
        let choice = Choice::new(kind, 1024);
        check_edges::<u8>(choice, 0, 255, GRID_LIMIT);
        check_edges::<u32>(choice, 0, u32::MAX.into(), GRID_LIMIT);
        check_edges::<u64>(choice, u64::MAX - (1 << 38), 1 << 38, GRID_LIMIT);
    }
}

#[test]
fn a_tile_may_be_longer_than_the_size_can_count() {
    for factor in [8, 1 << 22, (1 << 22) + 1, u32::MAX] {
        let choice = Choice {
            serialization: Some(factor),
            ..Choice::new(BLOCK, 1024)
        };
        check_edges::<u32>(choice, u64::from(u32::MAX) - 9000, 9000, GRID_LIMIT);
        check_edges::<u64>(choice, u64::MAX - 9000, 9000, GRID_LIMIT);
    }
}

#[test]
fn the_last_block_ends_at_the_largest_u64() {
    // 2²² tiles of nearly 2⁴² positions, then a short one. Later blocks would start past 2⁶⁴.
    let choice = Choice {
        serialization: Some(u32::MAX),
        ..Choice::new(BLOCK, 1024)
    };
    let tile = u64::from(u32::MAX) * 1024;
    let (last_block, length) = (1 << 22, (tile << 22) + 9000);
    let blocks = [last_block, last_block + 1, GRID_LIMIT - 1];
    let device = Emulator::new().only_blocks(blocks.map(u64::from));
    let loaded = device.load(&choice.bind(&logger::<u64>())).unwrap();
    check(
        &device,
        &loaded,
        choice,
        (u64::MAX - length, length, GRID_LIMIT),
        blocks,
    );
}
