// Exactly rounded arithmetic and conversions. The host rounds under fesetround.

#ifndef __CUDACC__
#include <fenv.h>

template <class Compute> auto rounded(int mode, Compute compute) {
    fesetround(mode);
    volatile auto result = compute();
    fesetround(FE_TONEAREST);
    return result;
}
#endif

#define IN_MODE(name, Result, T, mode, host_mode, intrinsic, operands, expression)                             \
    CASE(name##_##mode, Result, T) {                                                                           \
        return EITHER(intrinsic##_##mode operands, rounded(host_mode, [&]() -> Result { return expression; })); \
    }
#define IN_EACH_MODE(name, Result, T, ...)                  \
    IN_MODE(name, Result, T, rn, FE_TONEAREST, __VA_ARGS__)  \
    IN_MODE(name, Result, T, rz, FE_TOWARDZERO, __VA_ARGS__) \
    IN_MODE(name, Result, T, ru, FE_UPWARD, __VA_ARGS__)     \
    IN_MODE(name, Result, T, rd, FE_DOWNWARD, __VA_ARGS__)

IN_EACH_MODE(add_32, f32, f32, __fadd, (a, b), a + b)
IN_EACH_MODE(subtract_32, f32, f32, __fsub, (a, b), a - b)
IN_EACH_MODE(multiply_32, f32, f32, __fmul, (a, b), a * b)
IN_EACH_MODE(fused_32, f32, f32, __fmaf, (a, b, c), fmaf(a, b, c))
IN_EACH_MODE(quotient_32, f32, f32, __fdiv, (a, b), a / b)
IN_EACH_MODE(reciprocal_32, f32, f32, __frcp, (a), 1 / a)
IN_EACH_MODE(root_32, f32, f32, __fsqrt, (a), sqrtf(a))
IN_EACH_MODE(add_64, f64, f64, __dadd, (a, b), a + b)
IN_EACH_MODE(subtract_64, f64, f64, __dsub, (a, b), a - b)
IN_EACH_MODE(multiply_64, f64, f64, __dmul, (a, b), a * b)
IN_EACH_MODE(fused_64, f64, f64, __fma, (a, b, c), fma(a, b, c))
IN_EACH_MODE(quotient_64, f64, f64, __ddiv, (a, b), a / b)
IN_EACH_MODE(reciprocal_64, f64, f64, __drcp, (a), 1 / a)
IN_EACH_MODE(root_64, f64, f64, __dsqrt, (a), sqrt(a))

IN_EACH_MODE(f64_to_f32, f32, f64, __double2float, (a), a)
IN_EACH_MODE(i32_to_f32, f32, i32, __int2float, (a), a)
IN_EACH_MODE(u32_to_f32, f32, u32, __uint2float, (a), a)
IN_EACH_MODE(i64_to_f32, f32, i64, __ll2float, (a), a)
IN_EACH_MODE(u64_to_f32, f32, u64, __ull2float, (a), (long double)a)
IN_EACH_MODE(i64_to_f64, f64, i64, __ll2double, (a), a)
IN_EACH_MODE(u64_to_f64, f64, u64, __ull2double, (a), (long double)a)

// These saturate. NaN has a table of its own in the tests of single instructions.
#define TO_INTEGER(Result, T, intrinsic, low, high) \
    IN_EACH_MODE(T##_to_##Result, Result, T, intrinsic, (a == a ? a : 0), a == a ? fminl(fmaxl(rintl(a), low), high) : 0)
TO_INTEGER(i32, f32, __float2int, INT32_MIN, INT32_MAX)
TO_INTEGER(u32, f32, __float2uint, 0, UINT32_MAX)
TO_INTEGER(i64, f32, __float2ll, INT64_MIN, INT64_MAX)
TO_INTEGER(i32, f64, __double2int, INT32_MIN, INT32_MAX)
TO_INTEGER(u64, f64, __double2ull, 0, UINT64_MAX)

template <class T> DEVICE u64 relations(T a, T b, T c) {
    return mix(a < b, a <= b, a > c, a >= c, a == b, a != b, !(a < c), !(b >= c), a < b || a > b, canon(a < c ? b : c));
}
template <class T> DEVICE u64 classes(T a) { return mix(!!isnan(a), !!isinf(a), !!isfinite(a), a == a && signbit(a)); }
template <class T> DEVICE u64 integral(T a) { return mix(canon(floor(a)), canon(ceil(a)), canon(trunc(a)), canon(rint(a)), canon(round(a))); }
// C leaves the sign of a zero open, and so the addition removes it.
template <class T> DEVICE u64 extremes(T a, T b) { return mix(canon(fmin(a, b) + T(0)), canon(fmax(a, b) + T(0))); }
template <class T> DEVICE u64 signs(T a, T b) { return mix(canon(fabs(a)), canon(-b), canon(copysign(a, b == b ? b : T(1)))); }

CASE(relations_32, u64, f32) { return mix(relations(a, b, c), classes(a)); }
CASE(relations_64, u64, f64) { return mix(relations(a, b, c), classes(a)); }
CASE(integral_32, u64, f32) { return integral(a); }
CASE(integral_64, u64, f64) { return integral(a); }
CASE(extremes_32, u64, f32) { return mix(extremes(a, b), signs(a, c)); }
CASE(extremes_64, u64, f64) { return mix(extremes(a, b), signs(a, c)); }
CASE(saturate, f32, f32) { return EITHER(__saturatef(a), a >= 1 ? 1 : a > 0 ? a : 0) + 0.0f; }
CASE(mixed_precision, f32, f32) { return f32(f64(a) * b + 0.1) - c / 3; }
