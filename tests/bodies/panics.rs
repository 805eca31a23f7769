//! The source of `panics.ptx`, which rustc 1.96 made with the real `core` and the command in
//! `docs/bodies.md`. Each function can reach another of `core`'s panics.
#![no_std]

#[unsafe(no_mangle)]
pub extern "C" fn quot(a: i32, b: i32) -> i32 {
    a / b
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gather(i: u32, x: *const f32, length: usize, at: *const u32, y: *mut f32) {
    unsafe {
        let x = core::slice::from_raw_parts(x, length);
        *y.add(i as usize) = x[*at.add(i as usize) as usize];
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn window(i: u32, x: *const u32, length: usize, y: *mut u32) {
    let (x, i) = (unsafe { core::slice::from_raw_parts(x, length) }, i as usize);
    unsafe { *y.add(i) = x[i..i + 2].iter().sum() }
}

#[unsafe(no_mangle)]
pub extern "C" fn decrement(x: u32) -> u32 {
    x.checked_sub(1).unwrap()
}

#[unsafe(no_mangle)]
pub extern "C" fn narrow(x: u32) -> u8 {
    u8::try_from(x).expect("a byte")
}

#[unsafe(no_mangle)]
pub extern "C" fn even_half(x: u32) -> u32 {
    assert_eq!(x % 2, 0);
    x / 2
}

#[unsafe(no_mangle)]
pub extern "C" fn small(x: u32) -> u32 {
    if x > 9 {
        panic!("{x} is too large");
    }
    x
}

#[unsafe(no_mangle)]
pub extern "C" fn digits(x: u32) -> u32 {
    x.ilog10() + 1
}

#[unsafe(no_mangle)]
pub extern "C" fn clamped(x: f32, high: f32) -> f32 {
    x.clamp(0.0, high)
}
