//! Grids, blocks and shared memory that follow from the device.
//!
//! Device 0 has 4 multiprocessors and device 1 has 3. Each holds 2,048 threads, 32 blocks and 65,536
//! registers, and 228 or 164 KiB of shared memory, of which each block costs 1 KiB more than it uses.

use ptx_stride::*;

use crate::fixtures::*;

on_the_test_driver!(
    the_default_grid_fills_the_device,
    dynamic_shared_memory_reaches_the_devices_limit,
    a_block_too_large_for_its_registers_names_the_largest,
);

fn the_default_grid_fills_the_device(driver: &TestDriver) {
    for (ordinal, threads, registers, shared_kib, blocks) in [
        (0, 256, 32, 0, 4 * 8),
        (1, 256, 32, 0, 3 * 8),
        (0, 32, 32, 0, 4 * 32),
        (0, 256, 64, 0, 4 * 4),
        (0, 256, 255, 0, 4),
        (0, 256, 32, 40, 4 * 5),
        (0, 256, 32, 75, 4 * 3),
        (1, 256, 32, 75, 3 * 2),
    ] {
        driver.set(&format!("registers={registers}"));
        let kernel = saxpy_body().bind(GridStride::default().block_length(threads));
        let loaded = Cuda::new(ordinal).unwrap().load(&kernel.unwrap()).unwrap();
        let grid = |length: u32| {
            let launch = Launch::over(length).shared_bytes(shared_kib << 10);
            loaded.geometry(launch).unwrap().grid_length
        };
        assert_eq!([grid(1 << 30), grid(threads + 1)], [blocks, 2]);
    }
}

fn dynamic_shared_memory_reaches_the_devices_limit(_: &TestDriver) {
    // Passes 7 through a static word and the last dynamic one.
    let ptx = ".extern .shared .align 4 .b8 dynamic[];
        .func f(.reg .b32 i, .reg .b32 bytes, .reg .b64 out) {
            .shared .align 16 .b8 fixed[1024];
            .reg .b32 %at, %value;
            st.shared.u32 [fixed], 7;
            ld.shared.u32 %value, [fixed];
            mov.u32 %at, dynamic;
            add.u32 %at, %at, bytes;
            st.shared.u32 [%at+-4], %value;
            ld.shared.u32 %value, [%at+-4];
            st.u32 [out], %value;
        }";
    let body = Body::<u32, (u32, Mut<u32>)>::parse(ptx, "f").unwrap();
    let kernel = body.bind(GridStride::default()).unwrap();
    for (ordinal, most) in [(0, 226 << 10), (1, 162 << 10)] {
        let gpu = Cuda::new(ordinal).unwrap();
        let loaded = gpu.load(&kernel).unwrap();
        let launch = |bytes: u32| {
            let mut out = gpu.zeros(1)?;
            unsafe { loaded.launch(Launch::over(1).shared_bytes(bytes), (bytes, &mut out)) }?;
            out.to_vec()
        };
        // Above 48 KiB in all, a kernel must opt in.
        for bytes in [4, 47 << 10, (47 << 10) + 4, most, 4] {
            assert_eq!(launch(bytes).unwrap(), [7]);
        }
        let numbers = [most + 4, most].map(|bytes| bytes.to_string());
        refused(
            launch(most + 4),
            ErrorKind::Launch,
            &[&numbers[0], &numbers[1]],
        );
    }
}

fn a_block_too_large_for_its_registers_names_the_largest(driver: &TestDriver) {
    driver.set("registers=128");
    let gpu = Cuda::new(0).unwrap();
    let load = |threads| gpu.load(&saxpy_body().bind(GridStride::default().block_length(threads))?);
    refused(
        load(513),
        ErrorKind::Launch,
        &[
            "513 threads",
            "128 registers",
            "the largest that fits",
            "is 512",
        ],
    );
    check_saxpy(&gpu, &load(512).unwrap()).unwrap();
}
