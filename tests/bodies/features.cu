// A module with most of what compilers put in one. It includes no header, so NVRTC takes it too.
#ifndef __CUDACC_RTC__
extern "C" __device__ int printf(const char*, ...);
#endif

__device__ unsigned calls;
__constant__ unsigned weights[4] = {3, 5, 7, 11};
__device__ float unreached_table[100] = {1.0f};

__device__ unsigned defined_elsewhere(unsigned);
__device__ unsigned unreached(unsigned v) { return defined_elsewhere(v) + unreached_table[v]; }
__global__ void other_kernel(unsigned* out) { *out = unreached(*out); }

struct Range { unsigned low, high; unsigned short steps[4]; };

template <class T> __device__ __noinline__ T twice(T v) { return v + v; }
__device__ __forceinline__ unsigned weight(unsigned i) { return weights[i % 4]; }
__device__ unsigned triangle(unsigned n) { return n == 0 ? 0 : n + triangle(n - 1); }

namespace demo {
// out[i] = 2 * weights[i % 4] + triangle(i % 5) + steps[i % 4] + (the sum of x[0..i % 7]) + (low <= i < high)
__device__ void work(unsigned i, Range range, const unsigned char* x, unsigned* out) {
  __shared__ unsigned staged[256];
  if (i == 0xffffff) printf("never %u\n", i);
  atomicAdd(&calls, 1);
  unsigned sum = 0;
#pragma unroll 1
  for (unsigned k = 0; k < i % 7; ++k) sum += x[k];
  asm volatile("{ .reg .pred p; setp.eq.u32 p, %0, 0; @p bra SKIP; add.u32 %0, %0, 0; SKIP: }" : "+r"(sum));
  staged[threadIdx.x] = twice(weight(i));
  out[i] = staged[threadIdx.x] + triangle(i % 5) + range.steps[i % 4] + sum + (range.low <= i && i < range.high);
}
}  // namespace demo

__device__ float half_step(float x, signed char shift) { return twice(x) / 4.0f + shift; }
