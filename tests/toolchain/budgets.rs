//! Budgets.

use ptx_stride::toolchain::{Budget, Check};
use ptx_stride::{ErrorKind, GridStride};

use crate::{assert_has, bound, spilling};

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn each_limit_passes_at_the_figure_and_fails_below_it() {
    let report = Check::new(["sm_80"]).run(&spilling()).unwrap();
    let assembly = &report.assemblies()[0];
    let (resources, counts) = (assembly.resources(), assembly.counts().unwrap());
    let per_element = counts.best().unwrap().instructions_per_element;
    let budgets = |less: u32| {
        let (new, fewer) = (Budget::new, u64::from(less));
        [
            ("registers", new().registers(resources.registers - less)),
            (
                "bytes of spills",
                new().spill_bytes(resources.spill_bytes - fewer),
            ),
            (
                "bytes of stack",
                new().stack_bytes(resources.stack_bytes.unwrap() - fewer),
            ),
            (
                "instructions",
                new().instructions(counts.instructions - fewer),
            ),
            (
                "instructions per element",
                new().instructions_per_element(per_element - 0.01 * f64::from(less)),
            ),
        ]
    };
    for (_, budget) in budgets(0) {
        report.require(&budget).unwrap();
    }
    for (what, budget) in budgets(1) {
        let error = report.require(&budget).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Budget);
        assert_has(error, &[&format!("sm_80: {what}: "), "over the budget of"]);
    }
    report
        .require(&Budget::new().instructions_per_element(f64::NAN))
        .unwrap_err();
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn a_called_body_is_over_on_every_architecture_and_the_error_says_why() {
    let store = ".func f(.reg .b32 i, .reg .b64 p) { mad.wide.u32 p, i, 4, p; st.u32 [p], i; }";
    let budget = Budget::new().calls(0).generic_accesses(0);
    let require = |to| {
        Check::new(["sm_75", "sm_90"])
            .run(&bound("f.ptx", store, to))?
            .require(&budget)
    };
    require(GridStride::default()).unwrap();
    let error = require(GridStride::default().plain_call()).unwrap_err();
    assert_has(
        error,
        &[
            "sm_75: calls",
            "sm_90: calls",
            "sm_90: generic accesses",
            "no splice at f.ptx:1:7",
        ],
    );
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn a_figure_that_does_not_exist_is_over_any_limit() {
    let recursive = ".func f(.param .b32 i, .param .b64 p) {
        .reg .b32 %n; .reg .b64 %p; .reg .pred %done;
        ld.param.u32 %n, [i]; ld.param.u64 %p, [p];
        setp.eq.u32 %done, %n, 0; @%done ret;
        shr.u32 %n, %n, 1; call f, (%n, %p); bar.sync 0;
    }";
    let kernel = bound("f.ptx", recursive, GridStride::default());
    let report = Check::new(["sm_80"]).run(&kernel).unwrap();
    assert_has(
        &report,
        &["unbounded", "warning: ptxas, for sm_80: Stack size"],
    );
    let error = report.require(
        &Budget::new()
            .stack_bytes(u64::MAX)
            .instructions_per_element(1e9),
    );
    assert_has(
        error.unwrap_err(),
        &["ptxas finds no bound", "no path stores an element"],
    );
}

#[test]
#[ignore = "needs ptxas and cuobjdump"]
fn a_missed_vector_is_named_in_plain_words_and_placed_once() {
    use ptx_stride::{Body, ForEach, In, Mut};

    let ptx = include_str!("../bodies/stencils.ptx");
    let body = Body::<[i32; 2], (i32, In<f32>, Mut<f32>)>::parse(ptx, "five_point").unwrap();
    let kernel = body.bind(ForEach::default().unroll(4)).unwrap();
    let report = Check::new(["sm_80"]).run(&kernel).unwrap();
    assert_has(&report, &["aligned for vectors\n"]);
    let error = report.require(&Budget::new().registers(1)).unwrap_err();
    assert_has(error, &["note: no vector at <ptx>:"]);
}
