//! The scratch memory of reductions on streams.

use ptx_stride::*;

use crate::fixtures::run;

fn sum(gpu: &Cuda) -> Loaded<Cuda, u32, Returning<(In<f32>,), f32>> {
    let body = Body::read("tests/bodies/reductions.ptx", "element").unwrap();
    gpu.load(&body.bind(Reduce::sum().block_length(32)).unwrap())
        .unwrap()
}

#[test]
#[ignore = "needs the test driver; run scripts/test"]
fn a_repeated_reduction_is_one_launch_and_allocates_nothing() {
    run(|driver| {
        let gpu = Cuda::new(0).unwrap();
        let (sum, stream, x) = (
            sum(&gpu),
            gpu.new_stream().unwrap(),
            gpu.upload(&[1.0; 500]).unwrap(),
        );
        let mut results = gpu.zeros(2).unwrap();
        assert_eq!(sum.reduce(500, (&x,)).unwrap(), 500.0);
        let counts = driver.counts(["cuMemAlloc_v2", "cuLaunchKernel"], || {
            assert_eq!(sum.reduce(400, (&x,)).unwrap(), 400.0);
            let [first, second] = results.split_at_mut(1).unwrap();
            gpu.scope_on(&stream, |scope| {
                let first = scope.lend(first)?;
                scope.reduce_into(&sum, 300, (&x,), first)?;
                // This reads the first result, which the host has not waited for.
                scope.reduce_into(&sum, 1, (first,), second)
            })
            .unwrap();
            assert_eq!(sum.reduce(200, (&x,)).unwrap(), 200.0);
        });
        assert_eq!(
            (counts, results.to_vec().unwrap()),
            ([0, 4], vec![300.0; 2])
        );
    });
}

#[test]
#[ignore = "needs the test driver; run scripts/test"]
fn two_streams_do_not_share_scratch_memory() {
    run(|driver| {
        let gpu = Cuda::new(0).unwrap();
        let (sum, x) = (sum(&gpu), gpu.upload(&[1.0; 500]).unwrap());
        let streams = [(); 2].map(|()| gpu.new_stream().unwrap());
        let [mut a, mut b] = [(); 2].map(|()| gpu.zeros(1).unwrap());
        let [for_one] = driver.counts(["cuMemAlloc_v2"], || _ = sum.reduce(1, (&x,)).unwrap());
        let [for_another] = driver.counts(["cuMemAlloc_v2"], || {
            gpu.scope_on(&streams[0], |outer| {
                outer.reduce_into(&sum, 500, (&x,), &mut a)?;
                gpu.scope_on(&streams[1], |inner| {
                    inner.reduce_into(&sum, 70, (&x,), &mut b)
                })
            })
            .unwrap()
        });
        assert!(for_one > 0 && for_another == for_one);
        assert_eq!(
            [a, b].map(|result| result.to_vec().unwrap()[0]),
            [500.0, 70.0]
        );
    });
}
