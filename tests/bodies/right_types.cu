// Right programs, in which the types of the arguments must raise no warning. Each line that starts with
// `//:` has a loop and the arguments for the function after it. A line that starts with `//!` has wrong
// arguments for the same function, and after `=>` the argument that is reported and the type that it shows.
#include <cuComplex.h>
#include <cuda_bf16.h>
#include <cuda_fp16.h>

#define BODY extern "C" __device__

struct Weighted { int id; float weight; };
struct Mixed { double sum; float low, high; };

//: grid-stride f32 in:f32 mut:f32
//! grid-stride f32 in:f64 mut:f32 => 2 f32
//! grid-stride f32 in:f32 mut:i64 => 3 f32
//! grid-stride f32 in:i32 mut:f32 => 2 f32
//! grid-stride f32 in:f16 mut:f32 => 2 f32
//! grid-stride i32 in:f32 mut:f32 => 1 f32
//! grid-stride f16 in:f32 mut:f32 => 1 f32
BODY void saxpy(unsigned i, float a, const float* x, float* y) { y[i] = a * x[i] + y[i]; }
//: grid-stride f64 in:f64 mut:f64
//! grid-stride f64 in:f32 mut:f64 => 2 f64
//! grid-stride f64 in:complex64 mut:f64 => 2 f64
//! grid-stride i64 in:f64 mut:f64 => 1 f64
BODY void daxpy(unsigned i, double a, const double* x, double* y) { y[i] = a * x[i] + y[i]; }
//: grid-stride i32 in:i32 mut:i32
//: grid-stride u32 in:u32 mut:u32
//! grid-stride i32 in:i64 mut:i32 => 2 i32
//! grid-stride i32 in:f32 mut:i32 => 2 i32
//! grid-stride i32 in:i32 mut:f64 => 3 i32
//! grid-stride i32 in:i16 mut:i32 => 2 i32
//! grid-stride f32 in:i32 mut:i32 => 1 i32
BODY void scale(unsigned i, int a, const int* x, int* y) { y[i] = a * x[i]; }
//: grid-stride in:f32 mut:f32
//: grid-stride in:i32 mut:u32
//: grid-stride in:f64 mut:f64
BODY void copy(unsigned i, const float* x, float* y) { y[i] = x[i]; }
//: grid-stride in:f32 mut:f32
//: grid-stride in:f16 mut:f16
BODY void copy_wide(unsigned i, const uint4* x, uint4* y) { y[i] = x[i]; }
//: grid-stride mut:f64
BODY void clear(unsigned i, int* y) { y[i] = 0; }
//: grid-stride mut:f32
//! grid-stride mut:f64 => 1 u32
BODY void ones(unsigned i, float* y) { y[i] = 1; }
//: grid-stride f32 mut:f32
//: grid-stride u32 mut:u32
BODY void fill(unsigned i, float value, float* y) { y[i] = value; }
//: grid-stride in:u8 mut:u8
BODY void untyped(unsigned i, const char* x, char* y) { ((double*)y)[i] = 2 * ((const float*)x)[i]; }
//: grid-stride in:f32 mut:u32
BODY void byte_histogram(unsigned i, const unsigned char* x, unsigned* bins) { atomicAdd(bins + x[i], 1); }
//: grid-stride in:f32 in:i32 mut:f32
//! grid-stride in:f32 in:i64 mut:f32 => 2 i32
BODY void gather(unsigned i, const float* x, const int* at, float* y) { y[i] = x[at[i]]; }
//: grid-stride in:i64 mut:i32
BODY void narrow(unsigned i, const long long* x, int* y) { y[i] = int(x[i]) + 1; }
//: grid-stride in:u64 mut:u32
BODY void high_word(unsigned i, const unsigned long long* x, unsigned* y) { y[i] = unsigned(x[i] >> 32) * 3; }
//: grid-stride in:i64 u64 mut:i32
BODY void pitched(unsigned i, const long long* x, size_t pitch, int* y) { y[i] = int(*(const long long*)((const char*)x + i * pitch)) * 3; }
//: grid-stride in:i16 mut:i64
BODY void widen(unsigned i, const short* x, long long* y) { y[i] = x[i] * 3; }
//: grid-stride in:i32 mut:f32
//! grid-stride in:f32 mut:f32 => 1 i32
BODY void to_float(unsigned i, const int* x, float* y) { y[i] = x[i]; }
//: grid-stride in:f64 mut:i32
BODY void to_int(unsigned i, const double* x, int* y) { y[i] = x[i]; }
//: grid-stride mut:i32
//: grid-stride mut:f32
BODY void in_place(unsigned i, int* y) { ((float*)y)[i] = y[i]; }
//: grid-stride in:f32 mut:u32
BODY void radix_key(unsigned i, const float* x, unsigned* y) { unsigned u = __float_as_uint(x[i]); y[i] = u ^ (int(u) < 0 ? ~0u : 1u << 31); }
//: grid-stride in:f64 mut:bool
BODY void sign(unsigned i, const double* x, bool* y) { y[i] = signbit(x[i]); }
//: grid-stride in:f32 mut:f32
BODY void float_maximum(unsigned i, const float* x, float* most) { atomicMax((int*)most, __float_as_int(x[i])); }
//: grid-stride in:f64 mut:f64
//! grid-stride in:f64 mut:f32 => 2 f64
BODY void total(unsigned i, const double* x, double* sum) { atomicAdd(sum, x[i]); }
//: grid-stride mut:u32
//: grid-stride mut:f32
//: grid-stride mut:u64
BODY void weigh(unsigned i, Weighted* p) { p[i].weight *= p[i].id; }
//: grid-stride mut:i32
BODY void one_float_field(unsigned i, Weighted* p) { p[i].weight *= 2; }
//: grid-stride mut:f32
BODY void one_int_field(unsigned i, Weighted* p) { p[i].id += 2; }
//: grid-stride mut:f64
BODY void mixed(unsigned i, Mixed* p) { p[i].sum += p[i].high - p[i].low; }
//: grid-stride struct:i32,f32 mut:f32
BODY void by_value(unsigned i, Weighted w, float* y) { y[i] = w.id * w.weight; }
//: grid-stride in:f32 mut:f32
//: grid-stride in:u128 mut:f32
BODY void length(unsigned i, const float4* x, float* y) { float4 v = x[i]; y[i] = v.x * v.x + v.y * v.y + v.z * v.w; }
//: grid-stride in:i16 mut:i16
BODY void pairs(unsigned i, const short2* x, short2* y) { short2 v = x[i]; y[i] = make_short2(v.x + v.y, v.x - v.y); }
//: grid-stride in:u16 mut:u16
BODY void masks(unsigned i, const unsigned long long* x, unsigned long long* y) { y[i] &= ~x[i]; }
//: grid-stride in:complex64 mut:complex64
//: grid-stride in:f32 mut:u64
//! grid-stride in:complex128 mut:complex64 => 1 f32
BODY void square(unsigned i, const cuFloatComplex* x, cuFloatComplex* y) { y[i] = cuCmulf(x[i], x[i]); }
//: grid-stride in:f16 mut:f16
//: grid-stride in:u32 mut:u32
//! grid-stride in:bf16 mut:f16 => 1 f16
BODY void half_pairs(unsigned i, const __half2* x, __half2* y) { y[i] = __hmul2(x[i], x[i]); }
//: grid-stride in:bf16 mut:f32
//! grid-stride in:f16 mut:f32 => 1 bf16
BODY void from_bfloat(unsigned i, const __nv_bfloat16* x, float* y) { y[i] = 2 * __bfloat162float(x[i]); }
//: grid-stride mut:bf16
//! grid-stride mut:f16 => 1 bf16
BODY void double_bfloat(unsigned i, __nv_bfloat16* y) { y[i] = y[i] + y[i]; }
//: grid-stride in:u32 in:u32 in:f32 in:f32 mut:f32
//! grid-stride in:u32 in:u32 in:f64 in:f32 mut:f32 => 3 f32
//! grid-stride in:u32 in:i64 in:f32 in:f32 mut:f32 => 2 u32
BODY void spmv(unsigned row, const unsigned* starts, const unsigned* columns, const float* a, const float* x, float* y) {
  float sum = 0;
  for (unsigned k = starts[row]; k < starts[row + 1]; k++) sum += a[k] * x[columns[k]];
  y[row] = sum;
}
__noinline__ __device__ void triple(float* p) { *p *= 3; }
//: grid-stride mut:f32
//! grid-stride mut:f64 => 1 f32
BODY void through_helper(unsigned i, float* y) { triple(y + i); }
//: grid-stride in:f64 mut:f64
BODY void exponential(unsigned i, const double* x, double* y) { y[i] = exp(x[i]); }
//: grid-stride in:f32 mut:f32
BODY void logarithm(unsigned i, const float* x, float* y) { y[i] = logf(x[i]); }

//: map in:f32 out:f32
//! map in:f32 out:u8 => 2 f32
//! map in:f32 out:i32 => 2 f32
//! map in:u32 out:f32 => 1 f32
BODY float add_one(float x) { return x + 1; }
//: map in:u32 out:u32
BODY float same(float x) { return x; }
//: map in:f16 out:f16
//! map in:bf16 out:f16 => 1 f16
//! map in:f16 out:u16 => 2 f16
BODY __half twice(__half x) { return x + x; }
//: map in:f32 out:bf16
BODY __nv_bfloat16 to_bfloat(float x) { return __float2bfloat16(x); }
//: map in:u8 in:i8 out:u8
BODY unsigned char brighten(unsigned char x, signed char by) { return min(max(x + by, 0), 255); }
//: map in:f32 out:bool
BODY bool is_positive(float x) { return x > 0; }
//: map in:f32 out:f32
BODY float inverse_root(float x) { float y = __int_as_float(0x5f3759df - (__float_as_int(x) >> 1)); return y * (1.5f - 0.5f * x * y * y); }
//: map in:f32 out:i32
BODY int exponent(float x) { return (__float_as_int(x) >> 23 & 255) - 127; }
//: map in:f32 in:f32 out:f32
BODY float neighbour(float x, float to) { return nextafterf(x, to); }
//: map in:f64 in:i32 out:f64
BODY double scaled(double x, int power) { return ldexp(x, power); }
//: map in:f64 out:f64
BODY double magnitude(double x) { return copysign(fabs(x), 1.0); }
//: map in:u64 out:u64
//! map in:f64 out:u64 => 1 i64
BODY unsigned long long hash(unsigned long long x) { x *= 0x9e3779b97f4a7c15; return x ^ x >> 29; }
//: map in:complex64 out:f32
//: map in:u64 out:f32
BODY float norm_of(float2 z) { return z.x * z.x + z.y * z.y; }
