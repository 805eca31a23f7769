//! An elementwise function on `Map`, which launches with no `unsafe`: bytes in, floats out.

use ptx_stride::{Device, Emulator, In, Map, MapBody, Out};

const NORMALISE: &str = "
.func (.reg .f32 result) normalise(.reg .f32 scale, .reg .b32 pixel) {
    cvt.rn.f32.u8 result, pixel;
    mul.rn.f32 result, result, scale;
}";

fn main() -> ptx_stride::Result<()> {
    let body = MapBody::<u32, (f32, In<u8>, Out<f32>)>::parse(NORMALISE, "normalise")?;
    let device = Emulator::new();
    let normalise = device.load(&body.bind(Map::default())?)?;

    let pixels = device.upload(&[0, 64, 128, 192])?;
    let mut shades = device.zeros(4)?;
    normalise.map(4, (1.0 / 256.0, &pixels, &mut shades))?;
    assert_eq!(shades.to_vec()?, [0.0, 0.25, 0.5, 0.75]);
    println!("{:?}, on {}", shades.to_vec()?, device.name());

    // Lengths are checked before anything runs.
    let refusal = normalise.map(5, (1.0, &pixels, &mut shades)).unwrap_err();
    println!("a fifth element is refused: {refusal}");
    Ok(())
}
