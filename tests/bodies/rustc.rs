// The source of rustc.ptx. It stands in for `core`, so that it builds without the target installed:
// RUSTC_BOOTSTRAP=1 rustc --edition 2024 --target nvptx64-nvidia-cuda -C target-cpu=sm_75 -O \
//     -C debuginfo=line-tables-only --remap-path-prefix "$PWD=." --crate-type lib --emit asm=rustc.ptx rustc.rs
#![feature(no_core, lang_items, intrinsics, rustc_attrs)]
#![allow(internal_features)]
#![no_core]

#[lang = "pointee_sized"]
trait PointeeSized {}
#[lang = "meta_sized"]
trait MetaSized: PointeeSized {}
#[lang = "sized"]
trait Sized: MetaSized {}
#[lang = "copy"]
trait Copy {}
impl Copy for f32 {}
impl Copy for i16 {}
impl Copy for u8 {}
impl Copy for u32 {}
impl Copy for usize {}
impl<T> Copy for *const T {}
impl<T> Copy for *mut T {}

#[rustc_intrinsic]
unsafe fn offset<P, D>(pointer: P, count: D) -> P;
#[rustc_intrinsic]
fn fmaf32(a: f32, b: f32, c: f32) -> f32;

#[repr(C)]
pub struct Line {
    slope: f32,
    intercept: f32,
}

#[inline(never)]
pub unsafe extern "C" fn saxpy(i: usize, a: f32, x: *const f32, y: *mut f32) {
    unsafe { *offset(y, i) = fmaf32(a, *offset(x, i), *offset(y, i)) }
}

#[inline(never)]
pub extern "C" fn on_line(line: Line, shift: i16, x: u8) -> f32 {
    fmaf32(line.slope, fmaf32(1.0, x as f32, shift as f32), line.intercept)
}
