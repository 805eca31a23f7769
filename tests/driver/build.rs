//! Gives the library the real driver's soname. A program linked against it then asks for
//! `libcuda.so.1`, and gets the real one unless `LD_LIBRARY_PATH` says otherwise.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libcuda.so.1");
    println!("cargo::rerun-if-changed=build.rs");
}
