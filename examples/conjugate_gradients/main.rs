//! Solves a Poisson problem by conjugate gradients, with the three C++ functions in `steps.cu`.
//!
//! Each dot product is a reduction in the same pass that writes its vector. Only the sparse product is
//! `unsafe`, because it reads its addresses from memory, where no check before the launch can see them.

mod poisson;

use poisson::{Matrix, UNKNOWNS};
use ptx_stride::{Body, Device, Emulator, ForEach, In, Mut, Reduce, ReduceBody, Result};

// nvcc -arch=sm_75 -rdc=true -ptx steps.cu
const STEPS: &str = include_str!("steps.ptx");

type Multiply = ReduceBody<i32, (In<i32>, In<i32>, In<f64>, In<f64>, Mut<f64>), f64>;
type Advance = ReduceBody<i32, (f64, In<f64>, In<f64>, Mut<f64>, Mut<f64>), f64>;
type Turn = Body<i32, (f64, In<f64>, Mut<f64>)>;

/// The solver stops once the residual's norm has fallen by this factor.
const TOLERANCE: f64 = 1e-10;

/// Solves `A·u = f` on a GPU or the emulator, and also returns how many iterations that took.
fn solve(device: &impl Device, a: &Matrix, f: &[f64]) -> Result<(Vec<f64>, i32)> {
    let multiply = device.load(&Multiply::parse(STEPS, "multiply")?.bind(Reduce::sum())?)?;
    let advance = device.load(&Advance::parse(STEPS, "advance")?.bind(Reduce::sum())?)?;
    let turn = device.load(&Turn::parse(STEPS, "turn")?.bind(ForEach::default())?)?;

    assert_eq!(f.len(), UNKNOWNS as usize);
    let (starts, columns, values) = a.arrays();
    let (starts, columns) = (device.upload(starts)?, device.upload(columns)?);
    let values = device.upload(values)?;
    // The first guess is zero, so the residual and the search direction both start as `f`.
    let (mut u, mut q) = (device.zeros(f.len())?, device.zeros(f.len())?);
    let (mut r, mut p) = (device.upload(f)?, device.upload(f)?);

    let mut r_dot_r: f64 = f.iter().map(|f| f * f).sum();
    let goal = TOLERANCE * TOLERANCE * r_dot_r;
    let mut iterations = 0;
    // In exact arithmetic the method needs at most one iteration for each unknown.
    while r_dot_r > goal && iterations < UNKNOWNS {
        let product = (&starts, &columns, &values, &p, &mut q);
        // SAFETY: a `Matrix` has `UNKNOWNS` rows and columns, `p` and `q` are that long, and each
        // position writes only its own element of `q`.
        let p_dot_q = unsafe { multiply.reduce_unchecked(UNKNOWNS, product)? };

        let alpha = r_dot_r / p_dot_q;
        let next = advance.reduce(UNKNOWNS, (alpha, &p, &q, &mut u, &mut r))?;
        turn.run(UNKNOWNS, (next / r_dot_r, &r, &mut p))?;
        r_dot_r = next;
        iterations += 1;
    }
    Ok((u.to_vec()?, iterations))
}

fn main() -> Result<()> {
    let device = Emulator::new();
    let (u, iterations) = solve(&device, &Matrix::laplacian(), &poisson::source())?;

    let differences = u
        .iter()
        .zip(poisson::solution())
        .map(|(u, exact)| u - exact);
    let error = differences.map(|d| d * d).sum::<f64>().sqrt();
    // The error is at most the residual over the matrix's least eigenvalue. That is nearly 2π², and
    // the norm of `f` is below 30.
    assert!(error < 2.0 * TOLERANCE, "the error is {error:e}");
    println!(
        "conjugate gradients: {UNKNOWNS} unknowns in {iterations} iterations, {error:.1e} from the analytic solution"
    );
    println!("ran on: {}", device.name());
    Ok(())
}
