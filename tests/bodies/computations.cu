// Functions for `map` that touch no memory, and between them use most of what nvcc emits for such code.
#include <cuda_bf16.h>
#include <cuda_fp16.h>

extern "C" __device__ unsigned maths(unsigned bits) {
    float x = __uint_as_float(bits);
    float y = sqrtf(x) / expf(x) + logf(x) + tanhf(x) + erff(x) + powf(x, 1.7f) + __sinf(x) + rsqrtf(x);
    double z = pow(double(x), 0.3) + exp(double(y)) + copysign(cbrt(double(x)), double(y));
    return __float_as_uint(fmodf(y, 3.f) + floorf(z) + fminf(x, y) + isfinite(y));
}

extern "C" __device__ unsigned integers(unsigned x) {
    unsigned __int128 wide = (unsigned __int128)(x * 0x123456789ull) * 0x987654321987ull + x;
    return __popc(x) + __clz(x) + __brev(x) + __byte_perm(x, 7, 0x4321) + __funnelshift_l(x, 5, x)
         + __vabsdiffu4(x, 9) + __vmaxs2(x, 9) + __dp4a(x, x, 1u) + __usad(x, 3, 1) + __umul24(x, x)
         + 1000 / x + 1000 % x + unsigned(wide >> 70) + threadIdx.x + unsigned(clock64());
}

extern "C" __device__ unsigned halves(unsigned x) {
    __half2 h = __floats2half2_rn(x, 2);
    __nv_bfloat162 b = __floats2bfloat162_rn(x, 3);
    h = __hfma2_relu(h, h2exp(h), __hmax2_nan(h, __hgt2(h, __hneg2(h))));
    b = __hmul2(b, __habs2(b)) + h2sqrt(b);
    return __half2uint_rz(__low2half(h) / __high2half(h)) + __bfloat162uint_rn(__high2bfloat16(b));
}

extern "C" __device__ unsigned cases(unsigned x) {
    switch (x & 15) {
    case 0: return x * x;
    case 1: return x / 7;
    case 2: return __brev(x);
    case 3: return 99 / x;
    case 4: return __popc(x);
    case 5: return x ^ 77;
    case 6: return x % 13;
    case 7: return __clz(x);
    case 8: __trap();
    default: return 5;
    }
}

struct Padded { char tag; double value; short rest; };
struct Empty {};

static __device__ __noinline__ Padded bump(Padded in, Empty) {
    return {char(in.tag + 1), in.value * 2, in.rest};
}

extern "C" __device__ unsigned padded(unsigned x) {
    Padded out = bump({char(x), double(x), short(x >> 8)}, {});
    return out.tag + unsigned(out.value) + out.rest;
}

extern "C" __device__ unsigned collatz(unsigned x) {
    unsigned steps = 0;
    for (; x > 1; ++steps) x = x & 1 ? 3 * x + 1 : x / 2;
    return steps;
}
