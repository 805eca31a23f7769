//! The bound PTX of each loop, byte for byte. `UPDATE_SNAPSHOTS=1 cargo test` rewrites the files.

use ptx_stride::*;

use crate::{SAXPY, Saxpy, support};

/// Two copies show all that eight would.
fn kernels<S: Size>(width: &str) -> Vec<(String, String)> {
    let body = Saxpy::<S>::parse(SAXPY, &format!("saxpy_{width}")).unwrap();
    let axpy = MapBody::<S, (f32, In<f32>, Mut<f32>)>::parse(SAXPY, "axpy").unwrap();
    let kernels = [
        ("grid_stride", body.bind(GridStride::default().unroll(2))),
        ("warp_per_element", body.bind(WarpPerElement::default())),
        (
            "block_stride",
            body.bind(BlockStride::<Flags>::default().unroll(2)),
        ),
        (
            "block_stride_promised",
            body.bind(BlockStride::<Flags<true, false>>::default().serialization(2)),
        ),
        ("each_block", body.bind(EachBlock::default().unroll(2))),
        (
            "each_warp_called",
            body.bind(EachWarp::default().plain_call()),
        ),
        ("map", axpy.bind(Map::default().unroll(4))),
    ];
    kernels
        .map(|(name, kernel)| {
            (
                format!("tests/binder/snapshots/{name}_{width}.ptx"),
                kernel.unwrap().ptx().to_owned(),
            )
        })
        .into()
}

fn all() -> Vec<(String, String)> {
    [kernels::<u32>("u32"), kernels::<u64>("u64")].concat()
}

#[test]
fn each_loop_binds_to_its_snapshot() {
    for (path, ptx) in all() {
        if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
            std::fs::write(&path, &ptx).unwrap();
        }
        assert!(
            std::fs::read_to_string(&path).unwrap() == ptx,
            "{path} differs; update the snapshots and read the diff"
        );
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn each_snapshot_assembles() {
    all()
        .iter()
        .for_each(|(_, ptx)| support::assert_both_assemble(ptx));
}
