//! The problem, `∂u/∂t = ∇²u` on the unit square with edges at 0, and its analytic solution.

use std::f64::consts::PI;

/// Points on each axis, with the two edges.
pub const SIDE: usize = 42;
const SPACING: f64 = 1.0 / (SIDE - 1) as f64;
/// The time step over the square of the spacing. The explicit scheme is stable up to 0.25.
pub const RATIO: f64 = 0.2;
const TIME_STEP: f64 = RATIO * SPACING * SPACING;

/// The field starts as a sum of `amplitude · sin(kπx) · sin(lπy)`.
const MODES: [(f64, f64, f64); 3] = [(1.0, 1.0, 1.0), (0.9, 3.0, 2.0), (0.4, 2.0, 1.0)];

fn decay_rate(k: f64, l: f64) -> f64 {
    PI * PI * (k * k + l * l)
}

/// The exact field at a point of the grid, after some steps.
pub fn exact(row: usize, column: usize, steps: u32) -> f64 {
    if [row, column].iter().any(|index| index % (SIDE - 1) == 0) {
        return 0.0;
    }
    let (x, y) = (column as f64 * SPACING, row as f64 * SPACING);
    let time = f64::from(steps) * TIME_STEP;
    let mode = |(amplitude, k, l): (f64, f64, f64)| {
        amplitude * (-decay_rate(k, l) * time).exp() * (k * PI * x).sin() * (l * PI * y).sin()
    };
    MODES.map(mode).iter().sum()
}

/// The most by which the scheme can be off after some steps: the time, times the largest truncation
/// error `Δt/2 · |u_tt| + h²/12 · (|u_xxxx| + |u_yyyy|)`.
pub fn error_bound(steps: u32) -> f64 {
    let mode = |(amplitude, k, l): (f64, f64, f64)| {
        let in_time = TIME_STEP / 2.0 * decay_rate(k, l).powi(2);
        let in_space = SPACING.powi(2) / 12.0 * ((k * PI).powi(4) + (l * PI).powi(4));
        amplitude * (in_time + in_space)
    };
    f64::from(steps) * TIME_STEP * MODES.map(mode).iter().sum::<f64>()
}
