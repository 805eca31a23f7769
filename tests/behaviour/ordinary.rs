//! Bodies as people write them give the values of their formulas, through the safe launch.

use half::f16;
use ptx_stride::*;

use crate::device_under_test::*;

const LENGTH: usize = 203;

/// A small grid of small blocks, so that there are whole tiles and a tail.
fn launch<S: Size>() -> Launch<S> {
    Launch::over(size::<S>(LENGTH as u64)).grid_length(2)
}

fn values<T>(formula: impl Fn(f32) -> T) -> Vec<T> {
    (0..LENGTH).map(|i| formula(i as f32)).collect()
}

#[track_caller]
fn assert_near<D: Device>(buffer: &Buffer<D, f32>, expected: &[f32]) {
    let actual = buffer.to_vec().unwrap();
    let is_near = |(a, b): (&f32, &f32)| (a - b).abs() <= 1e-5 * b.abs().max(1.0);
    assert!(
        actual.len() == expected.len() && actual.iter().zip(expected).all(is_near),
        "{actual:?}\n{expected:?}"
    );
}

#[test]
#[ignore = "needs nvcc; run scripts/test"]
fn ordinary_bodies_are_safe_and_vectorised_and_give_their_formulas() -> Result<()> {
    let ptx = crate::support::nvcc("benches/compare/ordinary.cu".as_ref(), &[]);
    let (device, to) = (
        Emulator::new().deny_warnings(true),
        ForEach::default().block_length(4),
    );
    macro_rules! run {
        ($name:literal: $size:ty, $parameters:ty, $args:expr) => {{
            let kernel = Body::<$size, $parameters>::parse(&ptx, $name)?.bind(to)?;
            let moves = kernel.moves();
            assert!(
                moves.len() >= 4 && moves.iter().all(Rewrite::is_applied),
                "{}: {moves:#?}",
                $name
            );
            device.load(&kernel)?.run(launch(), $args)?;
        }};
    }
    type F = Mut<f32>;
    let fresh = |formula: fn(f32) -> f32| device.upload(&values(formula));
    let (x, z) = (fresh(|i| i - 50.0)?, fresh(|i| i + 1.0)?);

    let mut y = fresh(|i| 3.0 * i)?;
    run!("saxpy": i32, (f32, In<f32>, F), (2.0, &x, &mut y));
    assert_near(&y, &values(|i| 5.0 * i - 100.0));
    run!("saxpy_int_index": u32, (f32, In<f32>, F), (-2.0, &x, &mut y));
    assert_near(&y, &values(|i| 3.0 * i));
    run!("guarded": i32, (i32, f32, In<f32>, F), (150, 1.0, x.part(..150)?, y.part_mut(..150)?));
    assert_near(
        &y,
        &values(|i| if i < 150.0 { 4.0 * i - 50.0 } else { 3.0 * i }),
    );
    y = fresh(|i| i)?;
    run!("asserted": i32, (i32, f32, In<f32>, F), (LENGTH as i32, 2.0, &z, &mut y));
    assert_near(&y, &values(|i| 3.0 * i + 2.0));
    for first in [4, 7] {
        let mut long = device.upload(&vec![1.0; LENGTH + first])?;
        run!("offset": i32, (i32, f32, In<f32>, F), (first as i32, 2.0, &z, &mut long));
        assert_near(
            &long,
            &[vec![1.0; first], values(|i| 2.0 * i + 3.0)].concat(),
        );
    }

    let (mut v, mut p) = (fresh(|i| i)?, fresh(|_| 1.0)?);
    run!("two_written": i32, (f32, F, F), (0.5, &mut v, &mut p));
    run!("swap": i32, (F, F), (&mut v, &mut p));
    assert_near(&p, &values(|i| 0.99 * i));
    assert_near(&v, &values(|i| 1.0 + 0.495 * i));

    let (mut m, mut v, mut p) = (fresh(|i| i)?, fresh(|_| 4.0)?, fresh(|_| 9.0)?);
    run!("adam": i32, (f32, In<f32>, F, F, F), (0.1, &z, &mut m, &mut v, &mut p));
    let (mean, variance) = (|i: f32| i + 0.1, |i: f32| 3.996 + 0.001 * (i + 1.0).powi(2));
    assert_near(&m, &values(mean));
    assert_near(&v, &values(variance));
    assert_near(&p, &values(|i| 9.0 - 0.1 * mean(i) / variance(i).sqrt()));

    let mut pairs = device.upload(&values(|i| [i, i + 0.5]).concat())?;
    run!("conjugate": i32, (f32, F), (2.0, &mut pairs));
    assert_near(&pairs, &values(|i| [2.0 * i, -2.0 * i - 1.0]).concat());
    run!("divide": i32, (In<f32>, In<f32>, F), (&x, &z, &mut y));
    assert_near(&y, &values(|i| (i - 50.0) / (i + 1.0)));
    run!("sigmoid": i32, (In<f32>, F), (&x, &mut y));
    assert_near(&y, &values(|i| 1.0 / (1.0 + (50.0 - i).exp())));
    run!("helper": i32, (In<f32>, F), (&z, &mut y));
    assert_near(&y, &values(|i| i + 1.0));

    let halves = |factor: f32| values(|i| f16::from_f32(factor * i).to_bits());
    let mut sums = device.upload(&halves(2.0))?;
    run!("half_axpy": i32, (f32, In<u16>, Mut<u16>), (3.0, &device.upload(&halves(1.0))?, &mut sums));
    assert_eq!(sums.to_vec()?, halves(5.0));
    run!("scale": i32, (f32, In<u8>, F), (0.5, &device.upload(&values(|i| i as u8))?, &mut y));
    assert_near(&y, &values(|i| 0.5 * i));
    let (rgb, mut grey) = (
        values(|i| [i as u8, 255 - i as u8, 40]).concat(),
        device.zeros(LENGTH)?,
    );
    run!("grey": i32, (In<u8>, Mut<u8>), (&device.upload(&rgb)?, &mut grey));
    assert_eq!(
        grey.to_vec()?,
        values(|i| ((77.0 * i + 150.0 * (255.0 - i) + 29.0 * 40.0) / 256.0) as u8)
    );

    // Pointers in a struct come with no lengths.
    let kernel = Body::<i32, ([u64; 3],)>::parse(&ptx, "fields")?.bind(to)?;
    let (loaded, fields) = (
        device.load(&kernel)?,
        [x.address(), z.address(), y.address()],
    );
    assert!(refusal(loaded.run(launch(), (fields,))).contains("not provably in a buffer argument"));
    unsafe { loaded.launch(launch(), (fields,)) }?;
    assert_near(&y, &values(|i| 2.0 * i - 49.0));
    Ok(())
}
