//! Fuzzes the emulator with whole kernels.
#![no_main]

mod shared;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    shared::harness::emulate(input);
});
