//! The emulator, against values from the ISA's text, formulas and g++.
#![cfg(feature = "emulator")]

mod accesses;
mod against_gcc;
mod bound;
mod control;
mod copies;
mod forms;
mod instructions;
mod kernels;
mod limits;
mod memory;
mod profile;
mod races;
#[path = "../support/mod.rs"]
mod support;
mod switched_loads;
mod test_kernel;
mod textbook_races;
mod tools;
mod traffic;
mod volatile;
mod warps;
