//! Fuzzes the parser and the binder, and runs what they make.
#![no_main]

mod shared;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    shared::harness::bind(input);
});
