// nvcc -arch=sm_75 -rdc=true -ptx spmv.cu

// One row of y = A*x, for A in compressed sparse row form. All 32 lanes of a warp get the same row.
__device__ void multiply_row(unsigned row, const unsigned* starts, const unsigned* columns,
                             const float* values, const float* x, float* y) {
  const unsigned lane = threadIdx.x % 32;
  float sum = 0;
#pragma unroll 1
  for (unsigned k = starts[row] + lane; k < starts[row + 1]; k += 32) sum += values[k] * x[columns[k]];
  for (int distance = 16; distance > 0; distance /= 2) sum += __shfl_down_sync(0xffffffff, sum, distance);
  if (lane == 0) y[row] = sum;
}
