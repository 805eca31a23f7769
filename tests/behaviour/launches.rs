//! Launches that are refused before anything runs, and those that must not be.

use ptx_stride::*;

use crate::arguments::saxpy;
use crate::device_under_test::*;

on_each_device!(
    an_empty_range_launches_nothing,
    bad_ranges_and_grids_are_refused_with_their_numbers,
    a_provable_overrun_is_refused,
    an_access_that_may_not_happen_is_not_refused
);

fn an_empty_range_launches_nothing<D: Device>(rig: &Rig<D>) {
    let (x, mut y) = (rig.device.zeros(0).unwrap(), rig.device.zeros(0).unwrap());
    for kind in KINDS {
        let loaded = rig.load(&Choice::new(kind, 32).bind(&saxpy::<u32>()));
        for launch in [Launch::over(0), Launch::over(9..9).grid_length(5)] {
            unsafe { loaded.launch(launch, (1.0, &x, &mut y)) }.unwrap();
            assert_eq!(loaded.geometry(launch).unwrap().grid_length, 0);
        }
    }
}

fn bad_ranges_and_grids_are_refused_with_their_numbers<D: Device>(rig: &Rig<D>) {
    let choice = Choice {
        serialization: Some(2),
        ..Choice::new(BLOCK, 32)
    };
    let loaded = rig.load(&choice.bind(&saxpy::<i64>()));
    for (launch, words) in [
        (Launch::over(-5), "negative length -5"),
        (Launch::over(-5..5), "negative position"),
        (
            Launch::over(std::ops::Range { start: 9, end: 2 }),
            "negative length -7",
        ),
        (Launch::over(9).grid_length(0), "0 blocks cannot cover 9"),
        (Launch::over(9).grid_length(1 << 31), "2147483648 blocks"),
        (
            Launch::over(129).grid_length(2),
            "cover 128 positions, fewer than the length 129",
        ),
        (Launch::over(i64::MAX), "144115188075855872 blocks"),
        (Launch::over(9).shared_bytes(1 << 20), "1048576 bytes"),
    ] {
        let message = refusal(loaded.geometry(launch));
        assert!(message.contains(words), "{message}");
    }

    let both = Choice::new(
        Kind::Block {
            divisible: true,
            may_cover: false,
        },
        32,
    );
    let loaded = rig.load(&both.bind(&saxpy::<u32>()));
    assert!(refusal(loaded.geometry(100)).contains("100 is not a multiple of 32"));
    assert!(refusal(loaded.geometry(32)).contains("32 threads, for 32 positions"));
    assert!(refusal(loaded.geometry(Launch::over(160).grid_length(4))).contains("starts at 192"));
    assert_eq!(
        loaded
            .geometry(Launch::over(160).grid_length(3))
            .unwrap()
            .serialization,
        Some(2)
    );
}

/// A body that loads `x[i + shift]` after `before`.
fn loader<D: Device>(rig: &Rig<D>, before: &str, shift: i32) -> Loaded<D, u32, (In<u32>,)> {
    let ptx = format!(
        ".func load(.reg .b32 i, .reg .b64 x) {{
            .reg .pred %inside;
            .reg .b32 %value;
            setp.lt.u32 %inside, i, 10;
            add.s32 i, i, {shift};
            mad.wide.u32 x, i, 4, x;
            {before} ld.u32 %value, [x];
        SKIP:
        }}"
    );
    rig.load(&Choice::new(BLOCK, 32).bind(&Body::parse(ptx, "load").unwrap()))
}

fn a_provable_overrun_is_refused<D: Device>(rig: &Rig<D>) {
    let x = rig.device.zeros(10).unwrap();
    for (shift, fits, too_long) in [
        (0, 0..10, 0..11),
        (1, 0..9, 0..10),
        (-1, 1..11, 0..5),
        (-1, 1..11, 5..12),
        (3, 0..7, u32::MAX - 4..u32::MAX),
    ] {
        let loaded = loader(rig, "@%inside bra NEXT; NEXT:", shift);
        unsafe { loaded.launch(fits, (&x,)) }.unwrap();
        let error = unsafe { loaded.launch(too_long, (&x,)) }.unwrap_err();
        assert_eq!(error.place().unwrap().line(), 7);
        assert!(refusal::<()>(Err(error)).contains("argument 1 (In<u32>), which has 10 elements"));
    }
    // These indices wrap to 0 and 1.
    unsafe { loader(rig, "", 3).launch(u32::MAX - 2..u32::MAX, (&x,)) }.unwrap();

    let mut y = rig.device.upload(&[1.0; 10]).unwrap();
    let (x, loaded) = (
        rig.device.upload(&[1.0; 20]).unwrap(),
        rig.load(&Choice::new(Kind::Grid, 32).bind(&saxpy::<u64>())),
    );
    assert!(
        refusal(unsafe { loaded.launch(11, (1.0, &x, &mut y)) })
            .contains("position 10 would make a 4-byte access at offset 40")
    );
    assert!(
        refusal(unsafe { loaded.launch(1 << 62..(1 << 62) + 11, (1.0, &x, &mut y)) })
            .contains("argument 3")
    );
    assert_eq!(y.to_vec().unwrap(), [1.0; 10]);
}

fn an_access_that_may_not_happen_is_not_refused<D: Device>(rig: &Rig<D>) {
    let x = rig.device.zeros(10).unwrap();
    for before in [
        "@%inside",
        "@!%inside ret;",
        "@!%inside bra SKIP;",
        "@!%inside exit;",
    ] {
        unsafe { loader(rig, before, 0).launch(1000, (&x,)) }
            .unwrap_or_else(|error| panic!("{before}: {error}"));
    }
}
