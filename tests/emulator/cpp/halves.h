// f16, bf16 and the 8-bit floats. On the host, CUDA's headers compute these in software, with no
// PTX instruction involved.
#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <cuda_fp8.h>

using f16 = __half;
using bf16 = __nv_bfloat16;

template <class... Halves> DEVICE u64 mix_halves(Halves... halves) { return mix(canon(f32(halves))...); }
template <class Pair> DEVICE u64 mix_pair(Pair pair) { return mix_halves(pair.x, pair.y); }

template <class T> DEVICE u64 half_arithmetic(T a, T b) {
    return mix_halves(__hadd(a, b), __hsub(a, b), __hmul(a, b), __hneg(a), __habs(b), __hadd_sat(a, b) + T(0.0f), __hmul_sat(a, b) + T(0.0f));
}
template <class T> DEVICE u64 half_order(T a, T b) {
    return mix(__hlt(a, b), __hle(a, b), __heq(a, b), __hne(a, b), __hgtu(a, b), __hgeu(a, b), __hisnan(a),
               mix_halves(__hmin(a, b), __hmax(a, b), __hmin_nan(a, b), __hmax_nan(a, b)));
}
template <class Pair> DEVICE u64 pair_arithmetic(Pair a, Pair b) {
    return mix(mix_pair(__hadd2(a, b)), mix_pair(__hsub2(a, b)), mix_pair(__hmul2(a, b)), mix_pair(__hneg2(a)), mix_pair(__habs2(b)),
               mix_pair(__hmin2(a, b)), mix_pair(__hmax2_nan(a, b)));
}
template <class Pair> DEVICE u64 pair_order(Pair a, Pair b) {
    return mix(mix_pair(__hlt2(a, b)), mix_pair(__hgeu2(a, b)), __hle2_mask(a, b), __hneu2_mask(a, b), __hbgt2(a, b));
}

CASE(f16_arithmetic, u64, u32) { return half_arithmetic(bits<f16>(a), bits<f16>(b)); }
CASE(bf16_arithmetic, u64, u32) { return half_arithmetic(bits<bf16>(a), bits<bf16>(b)); }
CASE(f16_order, u64, u32) { return half_order(bits<f16>(a), bits<f16>(b)); }
CASE(bf16_order, u64, u32) { return half_order(bits<bf16>(a), bits<bf16>(b)); }
CASE(f16x2_arithmetic, u64, u32) { return pair_arithmetic(bits<__half2>(a), bits<__half2>(b)); }
CASE(bf16x2_arithmetic, u64, u32) { return pair_arithmetic(bits<__nv_bfloat162>(a), bits<__nv_bfloat162>(b)); }
CASE(f16x2_order, u64, u32) { return pair_order(bits<__half2>(a), bits<__half2>(b)); }
CASE(bf16x2_order, u64, u32) { return pair_order(bits<__nv_bfloat162>(a), bits<__nv_bfloat162>(b)); }

// The 64 bits of a long double hold any a * b + c of halves that matters, so this rounds once.
CASE(f16_fused, f32, u32) {
    f16 x = bits<f16>(a), y = bits<f16>(b), z = bits<f16>(c);
    return EITHER(f32(__hfma(x, y, z)), f32(_Float16((long double)f32(x) * f32(y) + f32(z))));
}

CASE(f32_to_f16, u64, f32) {
    return mix(mix_halves(__float2half_rn(a), __float2half_rz(a), __float2half_ru(a), __float2half_rd(a)), mix_pair(__floats2half2_rn(b, c)));
}
CASE(f32_to_bf16, u64, f32) {
    return mix(mix_halves(__float2bfloat16_rn(a), __float2bfloat16_rz(a), __float2bfloat16_ru(a), __float2bfloat16_rd(a)),
               mix_pair(__floats2bfloat162_rn(b, c)));
}
CASE(f64_to_halves, u64, f64) { return mix_halves(__double2half(a), __double2bfloat16(b)); }
CASE(integers_to_halves, u64, i64) {
    return mix_halves(__int2half_rn(a), __short2half_rz(b), __uint2half_ru(c), __ll2half_rd(a), __int2bfloat16_rn(a), __ll2bfloat16_rn(b), __ull2bfloat16_rn(c));
}
CASE(halves_to_integers, u64, u32) {
    return mix(__half2int_rz(bits<f16>(a)), __half2ushort_rz(bits<f16>(b)), __half2ll_rz(bits<f16>(c)), __half2char_rz(bits<f16>(a)),
               __bfloat162int_rz(bits<bf16>(a)), __bfloat162ull_rz(bits<bf16>(b)), __bfloat162short_rz(bits<bf16>(c)));
}
CASE(f32_to_bytes, u64, f32) {
    return mix(__nv_cvt_float2_to_fp8x2({a, b}, __NV_SATFINITE, __NV_E4M3), __nv_cvt_float2_to_fp8x2({b, c}, __NV_SATFINITE, __NV_E5M2));
}
CASE(bytes_to_f16, u64, u32) {
    return mix(mix_pair(__half2(__nv_cvt_fp8x2_to_halfraw2(a, __NV_E4M3))), mix_pair(__half2(__nv_cvt_fp8x2_to_halfraw2(b, __NV_E5M2))));
}
