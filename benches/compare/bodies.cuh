// The bodies of the comparison. Every contender is built from these same functions.
#pragma once

using u8 = unsigned char;
using u32 = unsigned;
using u64 = unsigned long long;

#define INLINE __device__ __forceinline__

// Functions of elements, which `map` and CUB's DeviceTransform take.
INLINE float saxpy_of(float a, float x, float y) { return fmaf(a, x, y); }
INLINE float fill_of(float a) { return a; }
INLINE float copy_of(float x) { return x; }
INLINE double triad_of(double a, double x, double z) { return fma(a, z, x); }
INLINE float scale_of(float a, u8 x) { return a * x; }
INLINE float wave_of(float x) { return sinf(x) + 0.5f * sinf(2.0f * x) + 0.25f * sinf(3.0f * x); }

// X(name, parameters, arguments, what to do at position i). R qualifies the pointers.
#define FOR_EACH_BODY(X, R) \
  X(saxpy, (float a, const float* R x, float* R y), (a, x, y), y[i] = saxpy_of(a, x[i], y[i])) \
  X(fill, (float a, float* R y), (a, y), y[i] = fill_of(a)) \
  X(copy, (const float* R x, float* R y), (x, y), y[i] = copy_of(x[i])) \
  X(triad, (double a, const double* R x, const double* R z, double* R y), (a, x, z, y), y[i] = triad_of(a, x[i], z[i])) \
  X(scale, (float a, const u8* R x, float* R y), (a, x, y), y[i] = scale_of(a, x[i])) \
  X(stencil, (const float* R x, float* R y), (x, y), y[i] = 0.25f * x[i] + 0.5f * x[i + 1] + 0.25f * x[i + 2]) \
  X(gather, (const u32* R from, const float* R x, float* R y), (from, x, y), y[i] = x[from[i]]) \
  X(histogram, (const u8* R x, u32* R bins), (x, bins), atomicAdd(&bins[x[i]], 1u)) \
  X(wave, (const float* R x, float* R y), (x, y), y[i] = wave_of(x[i]))

#define UNWRAP(...) __VA_ARGS__
