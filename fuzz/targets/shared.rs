//! What both targets take from the seeded tests.
#![allow(dead_code, reason = "each target uses half of the harness")]

#[path = "../../tests/fuzzing/harness.rs"]
pub mod harness;
#[path = "../../tests/fuzzing/mutate.rs"]
mod mutate;

// Half the changes are libFuzzer's own, to bytes, and half are to tokens and statements.
libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let mut rng = fastrand::Rng::with_seed(seed.into());
    match std::str::from_utf8(&data[..size]) {
        Ok(text) if rng.bool() => {
            let mutant = mutate::mutate(text, text, &mut rng);
            let size = mutant.len().min(most);
            data[..size].copy_from_slice(&mutant.as_bytes()[..size]);
            size
        }
        _ => libfuzzer_sys::fuzzer_mutate(data, size, most),
    }
});
