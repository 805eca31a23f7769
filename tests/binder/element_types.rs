//! Half-precision and 16-byte elements, and the warnings that a kernel carries.

use half::{bf16, f16};
use ptx_stride::*;

use crate::{SAXPY, support};

/// As nvcc passes a `__half`.
const SCALE: &str = ".version 7.8
.target sm_90
.func (.param .align 2 .b8 y[2]) scale(.param .align 2 .b8 a[2], .param .align 2 .b8 x[2]) {
    .reg .b16 %a, %x;
    ld.param.u16 %a, [a];
    ld.param.u16 %x, [x];
    mul.f16 %x, %x, %a;
    st.param.b16 [y], %x;
}";

/// Swaps the halves of a `double2`, and adds `shift` to the first.
const SWAP: &str = "
.func (.param .align 16 .b8 y[16]) swap(.param .b64 shift, .param .align 16 .b8 x[16]) {
    .reg .f64 %first, %second, %shift;
    ld.param.f64 %shift, [shift];
    ld.param.v2.f64 {%first, %second}, [x];
    add.f64 %second, %second, %shift;
    st.param.v2.f64 [y], {%second, %first};
}";

fn told<S, A>(kernel: &Kernel<S, A>) -> Vec<(usize, &str, &str)> {
    let warnings = kernel.warnings().iter();
    warnings
        .map(|one| (one.argument(), one.declared(), one.found()))
        .collect()
}

#[test]
fn halves_are_values_and_elements() -> Result<()> {
    macro_rules! triples {
        ($half:ident) => {
            let ptx = SCALE.replace("f16", stringify!($half));
            let body = MapBody::<u32, ($half, Mut<$half>)>::parse(ptx, "scale")?;
            let (device, kernel) = (Emulator::new(), body.bind(Map::default())?);
            assert_eq!(told(&kernel), []);
            let values = || (0..5000).map(|index| $half::from_f32(index as f32 / 7.0));
            let (three, mut x) = (
                $half::from_f32(3.0),
                device.upload(&Vec::from_iter(values()))?,
            );
            device.load(&kernel)?.map(5000, (three, &mut x))?;
            assert!(x.to_vec()?.into_iter().eq(values().map(|x| x * three)));
        };
    }
    triples!(f16);
    triples!(bf16);
    Ok(())
}

#[test]
fn the_two_halves_are_told_apart() -> Result<()> {
    let body = MapBody::<u32, (f16, In<bf16>, Out<f16>)>::parse(SCALE, "scale")?;
    let kernel = body.bind(Map::default())?;
    assert_eq!(told(&kernel), [(2, "bf16", "f16")]);
    assert_eq!(kernel.warnings()[0].place().line(), 6);
    Ok(())
}

#[test]
fn a_kernel_carries_its_warnings_however_it_is_bound() -> Result<()> {
    let body = Body::<u32, (i32, In<f64>, Mut<f32>)>::parse(SAXPY, "saxpy_u32")?;
    for to in [GridStride::default(), GridStride::default().plain_call()] {
        let kernel = body.bind(to)?;
        assert_eq!(told(&kernel), [(1, "i32", "f32"), (2, "f64", "f32")]);
        assert!(
            kernel.warnings()[1]
                .to_string()
                .contains("argument 2 (In<f64>)")
        );
    }
    Ok(())
}

#[test]
fn a_register_that_is_reused_for_another_type_raises_no_warning() -> Result<()> {
    let ptx = ".func f(.reg .b32 i, .reg .b64 y) {
        .reg .b32 %value;
        mad.wide.u32 y, i, 4, y;
        ld.b32 %value, [y];
        cvt.rn.f32.s32 %value, %value;
        sqrt.rn.f32 %value, %value;
        cvt.rzi.s32.f32 %value, %value;
        st.b32 [y], %value;
    }";
    let right = Body::<u32, (Mut<i32>,)>::parse(ptx, "f")?.bind(GridStride::default())?;
    assert_eq!(told(&right), []);
    let wide = Body::<u32, (Mut<i64>,)>::parse(ptx, "f")?.bind(GridStride::default())?;
    assert_eq!(told(&wide), [(1, "i64", "i32")]);
    Ok(())
}

type Swap = MapBody<u32, (f64, In<[f64; 2]>, Out<[f64; 2]>)>;

#[test]
fn map_takes_elements_of_16_bytes() -> Result<()> {
    let (device, body) = (Emulator::new(), Swap::parse(SWAP, "swap")?);
    let pairs = || (0..3000).map(|index| [f64::from(index), -f64::from(index)]);
    let x = device.upload(&Vec::from_iter(pairs()))?;
    for to in [Map::default(), Map::default().plain_call()] {
        let mut y = device.zeros(3000)?;
        device.load(&body.bind(to)?)?.map(3000, (0.5, &x, &mut y))?;
        assert!(
            y.to_vec()?
                .into_iter()
                .eq(pairs().map(|[a, b]| [b + 0.5, a]))
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs ptxas"]
fn these_elements_assemble() -> Result<()> {
    support::assert_both_assemble(Swap::parse(SWAP, "swap")?.bind(Map::default())?.ptx());
    let halves = MapBody::<u32, (f16, Mut<f16>)>::parse(SCALE, "scale")?;
    support::assert_both_assemble(halves.bind(Map::default())?.ptx());
    Ok(())
}
