//! PTX that the driver compiles, and cubins that ptxas has made.

use ptx_stride::*;

use crate::fixtures::*;
use crate::support::{assemble_with, nvcc};

on_the_test_driver!(
    a_cubin_runs_wherever_its_bytes_lie,
    a_cubin_for_another_architecture_names_both,
    what_is_not_this_kernels_whole_cubin_never_reaches_the_driver,
    the_drivers_log_points_into_the_users_file,
    ptx_too_new_names_both_versions,
    a_cubin_is_advised_only_where_the_driver_would_run_it,
    a_target_above_the_device_names_both,
    text_that_ptxas_rejects_is_cleaned_first,
);

/// With `-lineinfo` a cubin holds its PTX, which is what the test driver runs.
fn cubin<S, A>(ptxas: &str, kernel: &Kernel<S, A>, architecture: &str) -> Vec<u8> {
    assemble_with(ptxas, kernel.ptx(), &["-lineinfo", "-arch", architecture])
}

/// Has the test driver ask the real assembler, as a real driver does.
fn compile_with(driver: &TestDriver, ptxas: &str) {
    driver.set(&format!("ptxas={}", std::env::var(ptxas).unwrap()));
}

fn a_cubin_runs_wherever_its_bytes_lie(driver: &TestDriver) {
    let kernel = axpy();
    // A driver of CUDA 10 could not read the kernel's PTX.
    driver.set("version=10000");
    for (ordinal, ptxas) in [(0, "PTXAS"), (1, "PTXAS_12")] {
        let gpu = Cuda::new(ordinal).unwrap();
        gpu.load(&kernel).unwrap_err();
        let shifted = [&[0], &*cubin(ptxas, &kernel, &gpu.architecture())].concat();
        let loaded = unsafe { gpu.load_cubin(&kernel, &shifted[1..]) }.unwrap();
        check_saxpy(&gpu, &loaded).unwrap();
    }

    let (gpu, folder) = (Cuda::new(0).unwrap(), tempfile::tempdir().unwrap());
    let plain = assemble_with("PTXAS", kernel.ptx(), &["-arch=sm_90"]);
    refused(
        unsafe { gpu.load_cubin(&kernel, &plain) },
        ErrorKind::Device,
        &["-lineinfo"],
    );
    std::fs::write(folder.path().join("axpy.ptx"), kernel.ptx()).unwrap();
    driver.set(&format!("ptx={}", folder.path().display()));
    check_saxpy(&gpu, &unsafe { gpu.load_cubin(&kernel, &plain) }.unwrap()).unwrap();
}

fn a_cubin_for_another_architecture_names_both(_: &TestDriver) {
    // These variables make sections that have a size and no bytes in the file.
    let ptx = ".global .u32 table[1000000];
        .func f(.reg .b32 i) {
            .shared .u32 row[10000];
            .reg .b32 %old;
            atom.shared.add.u32 %old, [row+39996], i;
            red.global.add.u32 [table], %old;
        }";
    let kernel = Body::<u32, ()>::parse(ptx, "f")
        .unwrap()
        .bind(GridStride::default())
        .unwrap();
    let gpu = Cuda::new(1).unwrap();
    for ptxas in ["PTXAS", "PTXAS_12"] {
        for architecture in ["sm_75", "sm_86", "sm_90", "sm_100", "sm_120"] {
            let bytes = assemble_with(ptxas, kernel.ptx(), &["-arch", architecture]);
            let made_for = format!("a cubin for {architecture} on");
            refused(
                unsafe { gpu.load_cubin(&kernel, &bytes) },
                ErrorKind::Device,
                &[&made_for, "which is sm_80"],
            );
        }
    }
}

fn what_is_not_this_kernels_whole_cubin_never_reaches_the_driver(driver: &TestDriver) {
    let (gpu, kernel) = (Cuda::new(0).unwrap(), saxpy());
    let refuse = |bytes: &[u8], words: &[&str]| {
        refused(
            unsafe { gpu.load_cubin(&kernel, bytes) },
            ErrorKind::Device,
            words,
        );
    };
    refuse(b"", &["not a cubin"]);
    refuse(kernel.ptx().as_bytes(), &["not a cubin"]);
    refuse(&std::fs::read("/bin/sh").unwrap(), &["not for a GPU"]);
    let whole = cubin("PTXAS", &kernel, "sm_90");
    for length in (4..whole.len()).rev().step_by(61) {
        refuse(&whole[..length], &["cut short"]);
    }
    let other = saxpy_body()
        .bind(GridStride::default().block_length(128))
        .unwrap();
    refuse(
        &cubin("PTXAS", &other, "sm_90"),
        &["other PTX", other.entry(), kernel.entry()],
    );
    assert_eq!(driver.count("cuModuleLoadDataEx"), 0);
}

fn the_drivers_log_points_into_the_users_file(driver: &TestDriver) {
    let ptx = "// Two mistakes that only an assembler sees.
        .func f(.reg .b32 i, .reg .b64 out) {
            .reg .f32 %value;
            frobnicate.f32 %value, %value;
            mad.wide.u32 out, i, 4, out;
            st.f32 [out], %value;
            fma.f32 %value, %value;
        }";
    let sources = [Source::new("mine.ptx", ptx).unwrap()];
    let body = Body::<u32, (Mut<f32>,)>::link(&sources, "f").unwrap();
    let gpu = Cuda::new(0).unwrap();
    for ptxas in ["PTXAS", "PTXAS_12"] {
        compile_with(driver, ptxas);
        for to in [GridStride::default(), GridStride::default().plain_call()] {
            let result = gpu.load(&body.bind(to).unwrap());
            let words = [
                "CUDA_ERROR_INVALID_PTX",
                "the driver's log: error",
                "'frobnicate'",
                "mine.ptx:7:",
            ];
            let error = refused(result, ErrorKind::Device, &words);
            let place = error.place().unwrap();
            assert_eq!((place.file(), place.line()), ("mine.ptx", 4), "{error}");
            // However many copies of the body there are.
            assert_eq!(
                error.to_string().matches("mine.ptx:4:").count(),
                1,
                "{error}"
            );
        }
    }
}

fn ptx_too_new_names_both_versions(driver: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let ptx = nvcc("tests/bodies/saxpy.cu".as_ref(), &[]);
    let body = Body::<u32, Saxpy>::parse(ptx, "saxpy_u32").unwrap();
    let load = |body: &Body<u32, Saxpy>| gpu.load(&body.bind(GridStride::default())?);
    let ptxas_12 = std::env::var("PTXAS_12").unwrap();
    let no_log = "fail=cuModuleLoadDataEx:222";
    for (settings, release, newest) in [
        ("version=12040".to_owned(), "12.4", "8.4"),
        // The log of a real assembler has the last word.
        (format!("ptxas={ptxas_12}"), "13.5", "8.8"),
        (format!("version=11080,{no_log}"), "11.8", "7.8"),
        (format!("version=12060,{no_log}"), "12.6", "8.5"),
        (format!("version=12090,{no_log}"), "12.9", "8.8"),
        (format!("version=13000,{no_log}"), "13.0", "9.0"),
    ] {
        driver.set(&settings);
        let theirs = format!("CUDA {release} driver reads up to PTX {newest}");
        let advice = format!("with_version(\"{newest}\")");
        refused(
            load(&body),
            ErrorKind::Device,
            &["too new", "the module is PTX 9.5", &theirs, &advice],
        );
    }
    driver.set(&format!("version=12090,ptxas={ptxas_12}"));
    check_saxpy(&gpu, &load(&body.with_version("8.8").unwrap()).unwrap()).unwrap();
}

/// PTX 9 comes from CUDA 13, whose cubins no driver of CUDA 12 loads.
fn a_cubin_is_advised_only_where_the_driver_would_run_it(driver: &TestDriver) {
    let gpu = Cuda::new(0).unwrap();
    let body = saxpy_body().with_version("9.2").unwrap();
    let kernel = body.bind(GridStride::default()).unwrap();
    for (version, is_advised) in [(13000, true), (12090, false), (11080, false)] {
        driver.set(&format!("version={version}"));
        let error = refused(gpu.load(&kernel), ErrorKind::Device, &["update the driver"]);
        assert_eq!(error.to_string().contains("cubin"), is_advised, "{error}");
    }
}

fn a_target_above_the_device_names_both(_: &TestDriver) {
    let body = saxpy_body().with_target("sm_90").unwrap();
    let result = Cuda::new(1)
        .unwrap()
        .load(&body.bind(GridStride::default()).unwrap());
    refused(result, ErrorKind::Device, &["which is sm_80", "sm_90"]);
}

/// cust's own `Module::from_ptx` panics on the NUL that NVRTC ends its output with.
fn text_that_ptxas_rejects_is_cleaned_first(driver: &TestDriver) {
    let ptx = include_str!("../bodies/saxpy.ptx")
        .replace("ret;", "ret; // größer")
        .replace('\n', "\r\n");
    let body = Body::<u32, Saxpy>::parse(format!("\u{feff}{ptx}\0"), "saxpy_u32").unwrap();
    let (gpu, kernel) = (
        Cuda::new(0).unwrap(),
        body.bind(GridStride::default()).unwrap(),
    );
    for ptxas in ["PTXAS", "PTXAS_12"] {
        compile_with(driver, ptxas);
        check_saxpy(&gpu, &gpu.load(&kernel).unwrap()).unwrap();
    }
}
