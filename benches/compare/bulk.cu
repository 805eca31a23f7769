// The bodies in CUB's DeviceFor::Bulk. The host functions exist to instantiate its kernels, whose names
// then contain theirs.
#include <cub/device/device_for.cuh>

#include "bodies.cuh"

#define BULK(Size, name, parameters, arguments, work) \
  void bulk_##name##_##Size(Size length, UNWRAP parameters) { \
    cub::DeviceFor::Bulk(length, [UNWRAP arguments] __device__(Size i) { work; }); \
  }
#define BULKS(...) BULK(u32, __VA_ARGS__) BULK(u64, __VA_ARGS__)
FOR_EACH_BODY(BULKS, )

#define BODY static INLINE
#include "ordinary.cu"

#define ORDINARY(Size, name, parameters, arguments) \
  void bulk_ordinary_##name##_u32(Size length, UNWRAP parameters) { \
    cub::DeviceFor::Bulk(length, [UNWRAP arguments] __device__(Size i) { name(i, UNWRAP arguments); }); \
  }
ORDINARY(int, saxpy, (float a, const float* x, float* y), (a, x, y))
ORDINARY(u32, saxpy_int_index, (float a, const float* x, float* y), (a, x, y))
ORDINARY(int, guarded, (int n, float a, const float* x, float* y), (n, a, x, y))
ORDINARY(int, asserted, (int n, float a, const float* x, float* y), (n, a, x, y))
ORDINARY(int, offset, (int first, float a, const float* x, float* y), (first, a, x, y))
ORDINARY(int, two_written, (float dt, float* v, float* p), (dt, v, p))
ORDINARY(int, swap, (float* a, float* b), (a, b))
ORDINARY(int, adam, (float rate, const float* g, float* m, float* v, float* p), (rate, g, m, v, p))
ORDINARY(int, conjugate, (float a, float* y), (a, y))
ORDINARY(int, divide, (const float* x, const float* z, float* y), (x, z, y))
ORDINARY(int, sigmoid, (const float* x, float* y), (x, y))
ORDINARY(int, half_axpy, (float a, const __half* x, __half* y), (a, x, y))
ORDINARY(int, scale, (float a, const unsigned char* x, float* y), (a, x, y))
ORDINARY(int, grey, (const unsigned char* rgb, unsigned char* y), (rgb, y))
ORDINARY(int, helper, (const float* x, float* y), (x, y))
ORDINARY(int, fields, (Fields f), (f))
