//! Poisson's equation -Δu = f on the unit square, with u = 0 on the boundary, as a linear system.

/// Unknowns along each side of the square.
const SIDE: i32 = 20;
const SPACING: f64 = 1.0 / (SIDE + 1) as f64;
pub const UNKNOWNS: i32 = SIDE * SIDE;

/// The five-point Laplacian, in compressed sparse row form. The fields are private so that every
/// `Matrix` is well formed, which the sparse product's launch relies on.
pub struct Matrix {
    starts: Vec<i32>,
    columns: Vec<i32>,
    values: Vec<f64>,
}

impl Matrix {
    pub fn laplacian() -> Self {
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in 0..UNKNOWNS {
            let (y, x) = (row / SIDE, row % SIDE);
            let stencil = [
                (y - 1, x, -1.0),
                (y, x - 1, -1.0),
                (y, x, 4.0),
                (y, x + 1, -1.0),
                (y + 1, x, -1.0),
            ];
            for (y, x, weight) in stencil {
                if (0..SIDE).contains(&y) && (0..SIDE).contains(&x) {
                    columns.push(y * SIDE + x);
                    values.push(weight / (SPACING * SPACING));
                }
            }
            starts.push(columns.len() as i32);
        }
        Self {
            starts,
            columns,
            values,
        }
    }

    /// Where each of the `UNKNOWNS` rows starts and the last one ends, then each entry's column and value.
    pub fn arrays(&self) -> (&[i32], &[i32], &[f64]) {
        (&self.starts, &self.columns, &self.values)
    }
}

/// The analytic solution. The five-point formula is exact for a cubic in each variable, so this also
/// solves the linear system, with no error from the grid.
pub fn solution() -> Vec<f64> {
    sample(|x, y| (x - x * x * x) * (y - y * y))
}

/// The right-hand side `f`, which is minus the Laplacian of [`solution`].
pub fn source() -> Vec<f64> {
    sample(|x, y| 6.0 * x * (y - y * y) + 2.0 * (x - x * x * x))
}

fn sample(function: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let coordinate = |index: i32| f64::from(index + 1) * SPACING;
    (0..UNKNOWNS)
        .map(|at| function(coordinate(at % SIDE), coordinate(at / SIDE)))
        .collect()
}
