// The three passes of one iteration of conjugate gradients, each at one unknown.

// q = A*p, for A in compressed sparse row form. The results add up to the dot product of p and q.
extern "C" __device__ double multiply(int row, const int* starts, const int* columns, const double* values,
                                      const double* p, double* q) {
  double sum = 0;
#pragma unroll 1
  for (int k = starts[row]; k < starts[row + 1]; ++k) sum += values[k] * p[columns[k]];
  q[row] = sum;
  return p[row] * sum;
}

// Moves the solution u along p, and updates the residual r. The results add up to r's squared norm.
extern "C" __device__ double advance(int i, double alpha, const double* p, const double* q, double* u, double* r) {
  u[i] += alpha * p[i];
  const double residual = r[i] - alpha * q[i];
  r[i] = residual;
  return residual * residual;
}

// Chooses the next search direction.
extern "C" __device__ void turn(int i, double beta, const double* r, double* p) {
  p[i] = r[i] + beta * p[i];
}
