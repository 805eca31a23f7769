// A softmax with a block for each row. scripts/compile-examples makes softmax.ptx of this.
#define DEVICE extern "C" __device__

// The bodies. One that returns a value gets it back at the thread's next position.
DEVICE float keep_largest(int i, float largest, const float* x) { return fmaxf(largest, x[i]); }
DEVICE float add_weight(int i, float sum, float largest, const float* x) { return sum + __expf(x[i] - largest); }
DEVICE void store_share(int i, float largest, float scale, const float* x, float* y) { y[i] = scale * __expf(x[i] - largest); }

// The loops, which main.rs fills.
DEVICE float largest_of(int start, int end, float largest, const float* x);
DEVICE float weight_of(int start, int end, float sum, float largest, const float* x);
DEVICE void store_shares(int start, int end, float largest, float scale, const float* x, float* y);

// Combines a value from each thread of a block of whole warps, and gives the result to all.
template <class Combine>
static __device__ __forceinline__ float across_block(float value, Combine combine) {
  __shared__ float of_warp[32];
  for (int lanes = 16; lanes > 0; lanes /= 2) value = combine(value, __shfl_xor_sync(~0u, value, lanes));
  if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = value;
  __syncthreads();
  value = of_warp[0];
#pragma unroll 1
  for (unsigned warp = 1; warp < blockDim.x / 32; ++warp) value = combine(value, of_warp[warp]);
  return value;
}

extern "C" __global__ void softmax(int columns, const float* x, float* y) {
  x += size_t(blockIdx.x) * columns;
  y += size_t(blockIdx.x) * columns;
  float largest = across_block(largest_of(0, columns, -INFINITY, x), [](float a, float b) { return fmaxf(a, b); });
  float weight = across_block(weight_of(0, columns, 0.f, largest, x), [](float a, float b) { return a + b; });
  store_shares(0, columns, largest, 1.f / weight, x, y);
}
