//! The emulator, against values from the ISA's text, formulas and g++.
#![cfg(feature = "emulator")]

mod against_gcc;
mod bound;
mod tools;
