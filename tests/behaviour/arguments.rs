//! Every kind of argument reaches the body whole.

use bytemuck::{Pod, Zeroable};
use ptx_stride::*;

use crate::device_under_test::*;

on_each_device!(
    saxpy_runs_in_both_widths,
    twelve_arguments_arrive,
    structs_arrive_by_value,
    parts_of_buffers_start_at_zero,
    a_body_needs_no_arguments
);

type Saxpy<S> = Body<S, (f32, In<f32>, Mut<f32>)>;

pub fn saxpy<S: Size>() -> Saxpy<S> {
    Body::read(
        "tests/bodies/saxpy.ptx",
        &format!("saxpy_u{}", 8 * size_of::<S>().max(4)),
    )
    .unwrap()
}

fn both_ways() -> [Choice; 2] {
    [false, true].map(|plain_call| Choice {
        plain_call,
        ..Choice::new(Kind::Grid, 32)
    })
}

fn saxpy_runs_in_both_widths<D: Device>(rig: &Rig<D>) {
    fn check<D: Device, S: Size>(rig: &Rig<D>) {
        let x: Vec<f32> = (0..5000).map(|i| i as f32 * 0.1).collect();
        let x_buffer = rig.device.upload(&x).unwrap();
        let tuned = Choice {
            serialization: Some(8),
            ..Choice::new(BLOCK, 256)
        };
        for (choice, grid) in [
            (tuned, 3),
            (Choice::new(BLOCK, 64), 3),
            (Choice::new(Kind::Grid, 64), 3),
            (Choice::new(Kind::EachBlock, 96), 1),
        ] {
            let mut y = rig.device.upload(&[0.3_f32; 5000]).unwrap();
            let launch = Launch::over(size::<S>(7)..size(4990)).grid_length(grid);
            unsafe {
                rig.load(&choice.bind(&saxpy::<S>()))
                    .launch(launch, (2.5, &x_buffer, &mut y))
            }
            .unwrap();
            let expected = x.iter().enumerate().map(|(i, x)| {
                if (7..4990).contains(&i) {
                    x.mul_add(2.5, 0.3)
                } else {
                    0.3
                }
            });
            assert_eq!(
                y.to_vec().unwrap(),
                expected.collect::<Vec<_>>(),
                "{choice:?}"
            );
        }
    }
    check::<D, u32>(rig);
    check::<D, u64>(rig);
}

fn twelve_arguments_arrive<D: Device>(rig: &Rig<D>) {
    // As nvcc declares them: anything narrower than 32 bits is widened.
    let loads = [
        "u32", "s32", "u16", "s16", "u32", "s32", "u64", "s64", "u64", "b32", "b64",
    ];
    let params: String = loads
        .iter()
        .enumerate()
        .map(|(k, ty)| format!(".param .b{} a{k}, ", ty[1..].replace("16", "32")))
        .collect();
    let copies: String = loads
        .iter()
        .enumerate()
        .map(|(k, ty)| {
            format!(
                "ld.param.{ty} %value, [a{k}]; st.u64 [%out+{}], %value;",
                8 * k
            )
        })
        .collect();
    let ptx = format!(
        ".func copy(.param .b32 i, {params} .param .b64 out) {{ .reg .b64 %out, %value; ld.param.u64 %out, [out]; {copies} }}"
    );
    let body = Body::<
        u8,
        (
            u8,
            i8,
            u16,
            i16,
            u32,
            i32,
            u64,
            i64,
            usize,
            f32,
            f64,
            Mut<i64>,
        ),
    >::parse(ptx, "copy")
    .unwrap();
    for choice in both_ways() {
        let mut out = rig.device.zeros(11).unwrap();
        let args = (
            200,
            -100,
            60_000,
            -30_000,
            4_000_000_000,
            -7,
            1 << 40,
            i64::MIN,
            12,
            -1.5,
            0.1,
            &mut out,
        );
        unsafe { rig.load(&choice.bind(&body)).launch(1, args) }.unwrap();
        let floats = [i64::from((-1.5_f32).to_bits()), 0.1_f64.to_bits() as i64];
        let expected = [
            200,
            -100,
            60_000,
            -30_000,
            4_000_000_000,
            -7,
            1 << 40,
            i64::MIN,
            12,
            floats[0],
            floats[1],
        ];
        assert_eq!(out.to_vec().unwrap(), expected);
    }
}

fn structs_arrive_by_value<D: Device>(rig: &Rig<D>) {
    #[repr(C)]
    #[derive(Clone, Copy, Pod, Zeroable)]
    struct Line {
        slope: f64,
        table: u64,
        shift: i16,
        padding: [u8; 6],
    }

    let ptx = ".func line(.param .b32 i, .param .align 8 .b8 line[24], .param .align 4 .b8 pair[8],
                          .param .align 1 .b8 colour[3], .reg .v2 .f32 point, .param .b64 out) {
        .reg .b32 %i, %shift, %blue;
        .reg .b64 %at, %table;
        .reg .f32 %second;
        .reg .f64 %sum, %slope, %term;
        ld.param.u32 %i, [i];
        ld.param.f64 %slope, [line];
        ld.param.u64 %table, [line+8];
        ld.param.s16 %shift, [line+16];
        ld.param.f32 %second, [pair+4];
        ld.param.u8 %blue, [colour+2];
        mad.wide.u32 %table, %i, 8, %table;
        ld.f64 %term, [%table];
        add.s32 %shift, %shift, %blue;
        cvt.rn.f64.s32 %sum, %shift;
        fma.rn.f64 %sum, %slope, %term, %sum;
        add.f32 %second, %second, point.y;
        cvt.f64.f32 %term, %second;
        add.f64 %sum, %sum, %term;
        ld.param.u64 %at, [out];
        mad.wide.u32 %at, %i, 8, %at;
        st.f64 [%at], %sum;
    }";
    let body =
        Body::<u32, (Line, [f32; 2], [u8; 3], [f32; 2], Mut<f64>)>::parse(ptx, "line").unwrap();
    let table = rig.device.upload(&[1.0_f64, 2.0, 3.0]).unwrap();
    let line = Line {
        slope: 0.5,
        table: table.address(),
        shift: -300,
        padding: [0; 6],
    };
    for choice in both_ways() {
        let mut out = rig.device.zeros(3).unwrap();
        unsafe {
            rig.load(&choice.bind(&body))
                .launch(3, (line, [9.0, 0.25], [1, 2, 200], [7.0, 1000.0], &mut out))
        }
        .unwrap();
        assert_eq!(out.to_vec().unwrap(), [900.75, 901.25, 901.75]);
    }
}

fn parts_of_buffers_start_at_zero<D: Device>(rig: &Rig<D>) {
    let loaded = rig.load(&Choice::new(BLOCK, 32).bind(&saxpy::<u32>()));
    let x = rig.device.upload(&[1.0, 2.0, 3.0, 4.0]).unwrap();
    let mut y = rig.device.zeros(5).unwrap();
    unsafe { loaded.launch(2, (10.0, x.part(1..).unwrap(), y.part_mut(2..=3).unwrap())) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), [0.0, 0.0, 20.0, 30.0, 0.0]);

    let [mut front, mut back] = y.split_at_mut(2).unwrap();
    unsafe { loaded.launch(2, (2.0, &back, &mut front)) }.unwrap();
    unsafe { loaded.launch(2, (1.0, &front, &mut back)) }.unwrap();
    assert_eq!(y.to_vec().unwrap(), [40.0, 60.0, 60.0, 90.0, 0.0]);

    assert!(refusal(y.split_at_mut(6)).contains("0..6 is not a part of a buffer of 5"));
    assert!(refusal(x.part(2..5)).contains("2..5 is not a part of a buffer of 4"));
    assert!(refusal(x.part(..=usize::MAX)).contains("18446744073709551616"));
    assert!(refusal(y.part_mut(..2).unwrap().write(&[1.0])).contains("1 elements to a part of 2"));
    assert_eq!(
        rig.device.zeros::<u64>(usize::MAX / 2).unwrap_err().kind(),
        ErrorKind::Device
    );
    assert!(
        rig.device
            .zeros::<u8>(0)
            .unwrap()
            .to_vec()
            .unwrap()
            .is_empty()
    );
}

fn a_body_needs_no_arguments<D: Device>(rig: &Rig<D>) {
    let body = Body::<u16, ()>::parse(".func nothing(.reg .u32 i) { }", "nothing").unwrap();
    for choice in both_ways() {
        let loaded = rig.load(&choice.bind(&body));
        unsafe { loaded.launch(u16::MAX, ()) }.unwrap();
        assert!(loaded.geometry(u16::MAX).unwrap().grid_length > 0);
    }
}
