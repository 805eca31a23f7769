//! The targets for machine code. Counts are exact for the pinned compiler tools, so tests can hold them.

#[path = "../../benches/compare/bodies.rs"]
mod bodies;
#[path = "../../benches/compare/counts.rs"]
mod counts;
#[path = "../../benches/compare/plot.rs"]
mod plot;
#[path = "../../benches/compare/table.rs"]
mod table;
#[path = "../../benches/compare/tools.rs"]
mod tools;

use std::sync::LazyLock;

use bodies::{BODIES, Contender};
use counts::{ARCHITECTURES, Counts, WIDTHS};
use ptx_stride::toolchain::{self, Budget, Check};
use ptx_stride::*;

const SAXPY: &str = include_str!("../bodies/saxpy.ptx");

type Saxpy = (f32, In<f32>, Mut<f32>);

static ALL: LazyLock<[Counts; 4]> = LazyLock::new(|| {
    std::thread::scope(|scope| {
        let builds = ARCHITECTURES.map(|architecture| scope.spawn(|| Counts::new(architecture)));
        builds.map(|build| build.join().unwrap())
    })
});

fn configurations() -> impl Iterator<Item = (&'static Counts, u32)> {
    ALL.iter()
        .flat_map(|counts| WIDTHS.map(|bits| (counts, bits)))
}

/// Holds the path through a kernel, prologue included, on every architecture.
fn assert_pass<S>(kernel: &Kernel<S, Saxpy>, instructions: f64) {
    let report = Check::new(ARCHITECTURES).run(kernel).unwrap();
    let budget = Budget::new().calls(0).generic_accesses(0).spill_bytes(0);
    report.require(&budget).unwrap();
    for assembly in report.assemblies() {
        let pass = assembly.counts().unwrap().pass.unwrap();
        assert!(pass.instructions_per_element <= instructions, "{report}");
        assert!(pass.bytes_in_flight >= 64, "{report}");
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn saxpy_on_block_stride_takes_at_most_7_instructions() {
    let to = BlockStride::<Flags>::default()
        .block_length(256)
        .serialization(8);
    assert_pass(
        &Body::<u32, _>::parse(SAXPY, "saxpy_u32")
            .unwrap()
            .bind(to)
            .unwrap(),
        7.0,
    );
    assert_pass(
        &Body::<u64, _>::parse(SAXPY, "saxpy_u64")
            .unwrap()
            .bind(to)
            .unwrap(),
        7.0,
    );
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn axpy_on_map_takes_at_most_3_25_instructions() {
    let to = Map::default();
    assert_pass(
        &MapBody::<u32, _>::parse(SAXPY, "axpy")
            .unwrap()
            .bind(to)
            .unwrap(),
        3.25,
    );
    assert_pass(
        &MapBody::<u64, _>::parse(SAXPY, "axpy")
            .unwrap()
            .bind(to)
            .unwrap(),
        3.25,
    );
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn each_flag_shortens_the_machine_code() {
    fn instructions<F>(to: BlockStride<F>) -> u64 {
        let body = Body::<u32, Saxpy>::parse(SAXPY, "saxpy_u32").unwrap();
        let cubin = tools::ptxas(body.bind(to).unwrap().ptx(), "sm_80", &[]);
        toolchain::measure(&cubin, 4).unwrap()[0]
            .counts
            .instructions
    }
    let none = instructions(BlockStride::<Flags>::default());
    let divisible = instructions(BlockStride::<Flags<true>>::default());
    let partial = instructions(BlockStride::<Flags<false, false>>::default());
    let both = instructions(BlockStride::<Flags<true, false>>::default());
    let counts = [none, divisible, partial, both];
    assert!(
        divisible.max(partial) < none && both < divisible.min(partial),
        "{counts:?}"
    );
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn saxpy_on_grid_stride_takes_at_most_nine_tenths_of_the_plain_loop() {
    for (counts, bits) in configurations() {
        let [ours, plain] = [Contender::GridStride, Contender::Plain]
            .map(|contender| counts.get("saxpy", contender, bits).unwrap().instructions);
        assert!(
            ours <= 0.9 * plain,
            "{} u{bits}: {ours} against {plain}",
            counts.architecture
        );
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn no_body_takes_more_than_in_cub_and_the_mean_is_at_most_six_tenths() {
    for (counts, bits) in configurations() {
        let architecture = counts.architecture;
        for body in BODIES {
            let ratio = counts.best_ratio(body, bits);
            assert!(ratio <= 1.0, "{body} {architecture} u{bits}: {ratio}");
        }
        let mean = counts.mean_ratio(bits);
        assert!(mean <= 0.6, "{architecture} u{bits}: {mean}");
        assert_eq!(counts.spill_bytes(), 0, "{architecture}");
    }
}

#[test]
#[ignore = "needs the NVIDIA compiler tools; run scripts/test"]
fn the_manual_has_the_current_figures() {
    let page = include_str!("../../docs/performance.md");
    for table in [table::figures(&*ALL), table::means(&*ALL)] {
        assert!(page.contains(&table), "docs/performance.md lacks:\n{table}");
    }
    // Times vary, so only the titles of their rows can be held.
    for row in table::build_times(&*ALL).lines() {
        let title = row.split_inclusive('|').take(2).collect::<String>();
        assert!(page.contains(&title), "docs/performance.md lacks {title}");
    }
    let picture = include_str!("../../docs/charts/comparison.svg");
    assert!(
        picture == plot::svg(&*ALL),
        "run scripts/compare --plot docs/charts/comparison.svg"
    );
}
