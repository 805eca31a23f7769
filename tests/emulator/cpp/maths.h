// The maths library, within the errors that the CUDA C++ Programming Guide lists. The host works in
// long double and rounds once.

#define LIBRARY(name, float_ulps, double_ulps, operands)                              \
    NEAR(name##f, f32, f32, float_ulps) { return EITHER(name##f operands, name##l operands); } \
    NEAR(name, f64, f64, double_ulps) { return EITHER(name operands, name##l operands); }

#ifndef __CUDACC__
static long double rsqrtl(long double a) { return 1 / sqrtl(a); }
static long double normcdfl(long double a) { return erfcl(-a / sqrtl(2)) / 2; }
#endif

LIBRARY(rsqrt, 2, 1, (a))
LIBRARY(cbrt, 1, 1, (a))
LIBRARY(hypot, 3, 2, (a, b))
LIBRARY(exp, 2, 1, (a))
LIBRARY(exp2, 2, 1, (a))
LIBRARY(exp10, 2, 1, (a))
LIBRARY(expm1, 1, 1, (a))
LIBRARY(log, 1, 1, (a))
LIBRARY(log2, 1, 1, (a))
LIBRARY(log10, 2, 1, (a))
LIBRARY(log1p, 1, 1, (a))
LIBRARY(sin, 2, 2, (a))
LIBRARY(cos, 2, 2, (a))
LIBRARY(tan, 4, 2, (a))
LIBRARY(asin, 2, 2, (a))
LIBRARY(acos, 2, 2, (a))
LIBRARY(atan, 2, 2, (a))
LIBRARY(atan2, 3, 2, (a, b))
LIBRARY(sinh, 3, 2, (a))
LIBRARY(cosh, 2, 1, (a))
LIBRARY(tanh, 2, 1, (a))
LIBRARY(asinh, 3, 3, (a))
LIBRARY(acosh, 4, 3, (a))
LIBRARY(atanh, 3, 2, (a))
// glibc's powl is wrong for an exponent of -2^63.
LIBRARY(pow, 4, 2, (a, b == -0x1p63f ? 3 : b))
LIBRARY(erf, 2, 2, (a))
LIBRARY(erfc, 4, 5, (a))
LIBRARY(normcdf, 5, 5, (a))
LIBRARY(lgamma, 6, 4, (fabs(a)))
LIBRARY(tgamma, 5, 10, (a))
LIBRARY(fmod, 0, 0, (a, b))
LIBRARY(remainder, 0, 0, (a, b))
LIBRARY(logb, 0, 0, (a))
LIBRARY(ldexp, 0, 0, (a, bits<i8>(b)))

CASE(frexp, u64, f64) {
    int exponent = 0;
    f64 fraction = isfinite(a) ? frexp(a, &exponent) : 0;
    return mix(canon(fraction), exponent);
}

// The intrinsics, which are the approximate instructions, over the ranges that have a bound in ulps.
DEVICE f32 within(f32 value, f32 low, f32 high) { return value >= low && value <= high ? value : high; }
NEAR(fast_divide, f32, f32, 2) { return EITHER(__fdividef(a, within(b, 0x1p-126f, 0x1p126f)), a / within(b, 0x1p-126f, 0x1p126f)); }
NEAR(fast_exp, f32, f32, 6) { return EITHER(__expf(within(a, -4, 4)), expl(within(a, -4, 4))); }
NEAR(fast_log, f32, f32, 3) { return EITHER(__logf(within(a, 3, 1e38f)), logl(within(a, 3, 1e38f))); }
// An absolute error of 2^-21.19 is 3 ulps of a result from 1 to 2.
NEAR(fast_sin, f32, f32, 3) { return 2 + EITHER(__sinf(within(a, -3, 3)), sinl(within(a, -3, 3))); }
NEAR(fast_cos, f32, f32, 3) { return 2 + EITHER(__cosf(within(a, -3, 3)), cosl(within(a, -3, 3))); }
