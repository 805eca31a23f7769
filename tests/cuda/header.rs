//! The crate and the test driver each declare their part of `cuda.h`. Their agreement would prove little,
//! so a C++ compiler holds both to the header.

use std::fmt::Write;
use std::process::Command;

const PRELUDE: &str = "
// Declares each function under its exported name, whichever version the header prefers.
#define __CUDA_API_VERSION_INTERNAL
#include <cuda.h>
#include <type_traits>
using c_char = char; using c_int = int; using c_uint = unsigned; using c_void = void;
using c_ulonglong = unsigned long long;
using u8 = unsigned char; using usize = size_t; using f32 = float;
static_assert(sizeof(CUresult) == 4 && sizeof(CUdevice_attribute) == 4 && sizeof(CUfunction_attribute) == 4
    && sizeof(CUjit_option) == 4 && sizeof(CUpointer_attribute) == 4 && sizeof(CUdeviceptr) == 8);
";

fn c_type(rust: &str) -> String {
    let rust = rust.trim();
    let answer = rust
        .strip_prefix("Out<")
        .and_then(|rest| rest.strip_suffix('>'));
    match (
        rust.strip_prefix("*mut ").or(answer),
        rust.strip_prefix("*const "),
    ) {
        (Some(target), _) => format!("{} *", c_type(target)),
        (_, Some(target)) => format!("{} const *", c_type(target)),
        _ => rust.to_owned(),
    }
}

/// An assertion for each `fn cuName(..)`, and for each `CU_NAME = number`.
fn assertions(rust: &str) -> String {
    let mut code = String::new();
    let declarations = rust.split("fn cu").skip(1);
    for declaration in declarations.filter(|text| text.starts_with(char::is_uppercase)) {
        let (name, rest) = declaration.split_once('(').unwrap();
        let parameters = rest.split_once(')').unwrap().0.split(',');
        let types: Vec<_> = parameters
            .filter_map(|text| Some(c_type(text.split_once(':')?.1)))
            .collect();
        let types = types.join(", ");
        writeln!(
            code,
            "static_assert(std::is_same_v<decltype(cu{name}), CUresult({types})>);"
        )
        .unwrap();
    }
    for line in rust
        .lines()
        .map(|line| line.trim().trim_start_matches("pub const "))
    {
        if let Some((name, value)) = line
            .split_once(" = ")
            .filter(|_| line.starts_with("CU") && !line.contains("=>"))
        {
            let (name, value) = (
                name.split(':').next().unwrap(),
                value.split([',', ';']).next().unwrap(),
            );
            // These are numbers cast to pointers, which no constant expression can read.
            let check = match name {
                "CU_STREAM_LEGACY" | "CU_STREAM_PER_THREAD" => {
                    format!("if ((size_t){name} != {value}) return 1;")
                }
                _ if name.starts_with("CU_LAUNCH_PARAM") => {
                    format!("static_assert({name}_AS_INT == {value});")
                }
                _ => format!("static_assert({name} == {value});"),
            };
            writeln!(code, "{check}").unwrap();
        }
    }
    code
}

#[test]
#[ignore = "needs cuda.h and g++; run scripts/test"]
fn every_declaration_agrees_with_cuda_h() {
    let read = |path: std::path::PathBuf| std::fs::read_to_string(path).unwrap();
    let ours = assertions(&read("src/cuda/sys.rs".into()));
    let files = std::fs::read_dir("tests/driver/src").unwrap();
    let drivers: String = files
        .map(|file| assertions(&read(file.unwrap().path())))
        .collect();
    for code in [&ours, &drivers] {
        assert!(
            code.contains("decltype(cuLaunchKernel)") && code.contains("NO_DEVICE == 100"),
            "{code}"
        );
    }

    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (folder.path().join("check.cpp"), folder.path().join("check"));
    std::fs::write(
        &source,
        format!("{PRELUDE}int main() {{\n{ours}{drivers}}}\n"),
    )
    .unwrap();
    let toolkit = std::env::var("CUDA_13_DIR").expect("CUDA_13_DIR is not set; use scripts/test");
    let mut compiler = Command::new("g++");
    compiler
        .arg("-std=c++17")
        .arg(format!("-I{toolkit}/include"));
    crate::support::run(compiler.arg(source).arg("-o").arg(&program));
    crate::support::run(&mut Command::new(program));
}
