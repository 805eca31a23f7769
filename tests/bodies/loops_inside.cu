// Kernels that call loops. Each function that is only declared is filled by a test.
#define DEVICE extern "C" __device__
#define KERNEL extern "C" __global__

DEVICE float add_square(unsigned i, float sum, const float* x) { return fmaf(x[i], x[i], sum); }
DEVICE float squares(unsigned start, unsigned end, float sum, const float* x);
KERNEL void sum_of_squares(unsigned n, const float* x, float* total) { atomicAdd(total, squares(0, n, 0.f, x)); }
KERNEL void plain_sum_of_squares(unsigned n, const float* x, float* total) {
  float sum = 0.f;
  for (unsigned i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += gridDim.x * blockDim.x) sum = fmaf(x[i], x[i], sum);
  atomicAdd(total, sum);
}

DEVICE float add_product(int i, float sum, const float* a, const float* x) { return fmaf(a[i], x[i], sum); }
DEVICE float products(int start, int end, float sum, const float* a, const float* x);
// The rows' starts come from memory, and each block takes several rows in a loop of its own.
KERNEL void rows(int count, const int* starts, const float* a, const float* x, float* y) {
  for (int row = blockIdx.x; row < count; row += gridDim.x)
    atomicAdd(&y[row], products(0, starts[row + 1] - starts[row], 0.f, a + starts[row], x));
}
KERNEL void row_dot(int columns, const float* a, const float* x, float* y) {
  atomicAdd(&y[blockIdx.x], products(0, columns, 0.f, a + size_t(blockIdx.x) * columns, x));
}

DEVICE float add_entry(int i, float sum, int row, int columns, const float* a, const float* x) {
  return fmaf(a[row * columns + i], x[i], sum);
}
DEVICE float entries(int start, int end, float sum, int row, int columns, const float* a, const float* x);
KERNEL void indexed_row_dot(int columns, const float* a, const float* x, float* y) {
  atomicAdd(&y[blockIdx.x], entries(0, columns, 0.f, blockIdx.x, columns, a, x));
}

// A loop inside another's body.
DEVICE void multiply_row(int row, int columns, const float* a, const float* x, float* y) {
  atomicAdd(&y[row], products(0, columns, 0.f, a + row * columns, x));
}
DEVICE void each_row(int start, int end, int columns, const float* a, const float* x, float* y);
KERNEL void nested(int count, int columns, const float* a, const float* x, float* y) { each_row(0, count, columns, a, x, y); }

// Three loops with barriers in between, two of which are one function.
DEVICE void move_bin(unsigned i, unsigned* to, unsigned* from, bool clears) {
  if (clears) to[i] = 0; else atomicAdd(&to[i], from[i]);
}
DEVICE void count_byte(unsigned i, const unsigned char* bytes, unsigned* bins) { atomicAdd(&bins[bytes[i]], 1); }
DEVICE void each_bin(unsigned start, unsigned end, unsigned* to, unsigned* from, bool clears);
DEVICE void each_byte(unsigned start, unsigned end, const unsigned char* bytes, unsigned* bins);
KERNEL void histogram(unsigned n, const unsigned char* bytes, unsigned* bins) {
  __shared__ unsigned own[256];
  each_bin(0, 256, own, own, true);
  __syncthreads();
  each_byte(0, n, bytes, own);
  __syncthreads();
  each_bin(0, 256, bins, own, false);
}

// A struct as the state and another as an argument, with 64-bit positions.
struct Best { float value; size_t position; };
struct Scaled { const float* x; float scale; };
DEVICE Best keep_best(size_t i, Best best, Scaled s) { return s.scale * s.x[i] > best.value ? Best{s.scale * s.x[i], i} : best; }
DEVICE Best best_of(size_t start, size_t end, unsigned factor, Best best, Scaled s);
KERNEL void best_of_thread(size_t n, unsigned factor, const float* x, size_t* positions) {
  positions[blockIdx.x * blockDim.x + threadIdx.x] = best_of(0, n, factor, {-1e9f, ~size_t(0)}, {x, -1.f}).position;
}

// Each of these has a thread read what it stored at its last position, so no load may move.
DEVICE void increment(unsigned i, const float* from, float* to) { to[i] = from[i] + 1.f; }
DEVICE void increments(unsigned start, unsigned end, const float* from, float* to);
KERNEL void chain_by_arguments(unsigned n, float* y) { increments(0, n, y, y + blockDim.x); }

DEVICE float* increment_next(unsigned i, float* next, const float* from) { *next = from[i] + 1.f; return next + blockDim.x; }
DEVICE float* increments_next(unsigned start, unsigned end, float* next, const float* from);
KERNEL void chain_by_state(unsigned n, float* y) { increments_next(0, n, y + blockDim.x + threadIdx.x, y); }

DEVICE void increment_kept(unsigned i, float* const* kept, float* to) { to[i] = (*kept)[i] + 1.f; }
DEVICE void increments_kept(unsigned start, unsigned end, float* const* kept, float* to);
KERNEL void chain_by_memory(unsigned n, float* y) {
  __shared__ float* kept;
  if (threadIdx.x == 0) kept = y;
  __syncthreads();
  increments_kept(0, n, &kept, y + blockDim.x);
}

// The state is an index, so the address is not one that a tile can work out ahead.
DEVICE size_t follow(unsigned, size_t at, const unsigned* next) { return next[at]; }
DEVICE size_t chase(unsigned start, unsigned end, size_t at, const unsigned* next);
KERNEL void chased(unsigned n, const unsigned* next, size_t* ends) { ends[threadIdx.x] = chase(0, n, threadIdx.x, next); }

__device__ float (*volatile pointer)(unsigned, unsigned, float, const float*) = squares;
KERNEL void indirect(unsigned n, const float* x, float* total) { atomicAdd(total, pointer(0, n, 0.f, x)); }
