//! Loads under a test of the arguments alone stay under it when they move.

use ptx_stride::*;

/// `y[i] = x[i]`, plus `y[i]` if `keep` is not 0. `test` skips or guards the load of `y`.
fn body(test: &str) -> Body<u32, (u32, In<u32>, Mut<u32>)> {
    let ptx = format!(
        ".func f(.reg .b32 i, .reg .b32 keep, .reg .b64 x, .reg .b64 y) {{
            .reg .b32 %new, %old;
            .reg .pred %drops;
            mad.wide.u32 x, i, 4, x;
            mad.wide.u32 y, i, 4, y;
            ld.u32 %new, [x];
            mov.u32 %old, 0;
            setp.eq.u32 %drops, keep, 0;
            {test} ld.u32 %old, [y];
        STORE:
            add.u32 %new, %new, %old;
            st.u32 [y], %new;
        }}"
    );
    Body::parse(ptx, "f").unwrap()
}

#[test]
fn a_buffer_that_a_launch_switches_off_is_not_read() {
    const LENGTH: u32 = 1000;
    let device = Emulator::new().profile(true);
    let x = device.upload(&Vec::from_iter(0..LENGTH)).unwrap();
    for body in ["@%drops bra STORE;", "@!%drops"].map(body) {
        let for_each = body.bind(ForEach::default().block_length(32)).unwrap();
        assert!(for_each.moves().iter().all(Rewrite::is_applied));
        for kernel in [
            for_each,
            body.bind(GridStride::default().block_length(32)).unwrap(),
        ] {
            for keep in [0, 1] {
                let mut y = device.upload(&[7; LENGTH as usize]).unwrap();
                let launch = Launch::over(LENGTH).grid_length(1);
                device
                    .load(&kernel)
                    .unwrap()
                    .run(launch, (keep, &x, &mut y))
                    .unwrap();
                assert_eq!(
                    y.to_vec().unwrap(),
                    Vec::from_iter(7 * keep..LENGTH + 7 * keep)
                );
                let loaded = device.take_profile().unwrap().global_loads.bytes;
                assert_eq!(loaded, u64::from(4 * LENGTH * (1 + keep)), "{kernel:?}");
            }
        }
    }
}
