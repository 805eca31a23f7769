// Integer arithmetic, and the integer intrinsics against their descriptions.

template <class T> DEVICE u64 ring(T a, T b, T c) {
    return mix(T(u64(a) + b), T(u64(a) - b), T(u64(a) * b), T(u64(a) * b + c), T(0 - u64(a)), T(a & b), T(a | c), T(a ^ b), T(~a));
}
CASE(ring_8, u64, u32) { return mix(ring<u8>(a, b, c), ring<i8>(a, b, c)); }
CASE(ring_16, u64, u32) { return mix(ring<u16>(a, b, c), ring<i16>(a, b, c)); }
CASE(ring_32, u64, u32) { return mix(ring<u32>(a, b, c), ring<i32>(a, b, c)); }
CASE(ring_64, u64, u64) { return ring(a, b, c); }

template <class T> DEVICE u64 quotients(T a, T b) {
    return b == 0 || b == T(-1) ? 0 : mix(T(a / b), T(a % b), T(a / 7), T(a % 1000), T(a / 16));
}
CASE(divide_16, u64, u32) { return mix(quotients<u16>(a, b), quotients<i16>(a, c)); }
CASE(divide_32, u64, u32) { return mix(quotients<u32>(a, b), quotients<i32>(a, c)); }
CASE(divide_64, u64, u64) { return mix(quotients<u64>(a, b), quotients<i64>(a, c)); }

template <class T> DEVICE u64 order(T a, T b, T c) {
    return mix(a < b, a <= c, a > b, b >= c, a == b, a != c, a < b ? a : b, a > c ? a : c, (a < b && b < c) || a == c, (a < b) != (b < c));
}
CASE(order_16, u64, u32) { return mix(order<u16>(a, b, c), order<i16>(a, b, c)); }
CASE(order_32, u64, u32) { return mix(order<u32>(a, b, c), order<i32>(a, b, c)); }
CASE(order_64, u64, u64) { return mix(order<u64>(a, b, c), order<i64>(a, b, c)); }

CASE(shifts_32, u64, u32) { return mix(a << b % 32, a >> b % 32, i32(a) >> c % 32, i16(a) >> c % 16, u16(u32(u16(a)) << b % 16)); }
CASE(shifts_64, u64, u64) { return mix(a << b % 64, a >> b % 64, i64(a) >> c % 64); }
CASE(rotations, u64, u64) { return mix(a << b % 64 | a >> (-b % 64), u32(a) >> c % 32 | u32(a) << (-c % 32), a << 13 | a >> 51); }
CASE(widths, u64, u64) { return mix(i8(a), u8(a), i16(b), u16(b), i32(c), u32(c), i64(i32(a)) * i32(b), u64(u32(a)) * u32(c) + b); }
CASE(absolute, u64, i64) { return mix(llabs(a | 1), abs(i32(b) | 1), abs(i16(c))); }
CASE(fields, u64, u64) { return mix(a >> 7 & 0x1fff, i32(u32(b) << 5) >> 20, i64(c << 9) >> 40, (u32(a) & ~0xff00u) | (u32(b) & 0xff) << 8); }

using u128 = unsigned __int128;
DEVICE u64 halves_of(u128 value) { return mix(u64(value), u64(value >> 64)); }
CASE(add_128, u64, u64) { return mix(halves_of((u128(a) << 64 | b) + (u128(c) << 64 | a)), halves_of((u128(b) << 64 | c) - (u128(a) << 64 | b))); }
CASE(multiply_128, u64, u64) { return mix(halves_of((u128(a) << 64 | b) * (u128(c) << 64 | a)), halves_of(__int128(i64(a)) * i64(b))); }
CASE(divide_128, u64, u64) { return halves_of((u128(a) << 64 | b) / (u128(c) << a % 64 | 1)); }

CASE(high_32, u64, u32) { return mix(EITHER(__umulhi(a, b), u32(u64(a) * b >> 32)), EITHER(__mulhi(a, c), i32(i64(i32(a)) * i32(c) >> 32))); }
CASE(high_64, u64, u64) { return mix(EITHER(__umul64hi(a, b), u64(u128(a) * b >> 64)), EITHER(__mul64hi(a, c), i64(__int128(i64(a)) * i64(c) >> 64))); }
CASE(multiply_24, u64, u32) {
    return mix(EITHER(__umul24(a, b), (a & 0xffffff) * (b & 0xffffff)), u32(EITHER(__mul24(a, c), i64(i32(a << 8) >> 8) * (i32(c << 8) >> 8))));
}
CASE(differences, u64, u32) {
    return mix(EITHER(__usad(a, b, c), (a > b ? a - b : b - a) + c), EITHER(__sad(a, b, c), (i32(a) > i32(b) ? a - b : b - a) + c));
}
CASE(averages, u64, u32) { return mix(EITHER(__uhadd(a, b), (u64(a) + b) / 2), EITHER(__rhadd(a, c), (i64(i32(a)) + i32(c) + 1) >> 1)); }
CASE(counts_32, u64, u32) {
    return mix(EITHER(__popc(a), __builtin_popcount(a)), EITHER(__clz(b), b ? __builtin_clz(b) : 32), EITHER(__ffs(c), __builtin_ffs(c)));
}
CASE(counts_64, u64, u64) {
    return mix(EITHER(__popcll(a), __builtin_popcountll(a)), EITHER(__clzll(b), b ? __builtin_clzll(b) : 64), EITHER(__ffsll(c), __builtin_ffsll(c)));
}

#ifndef __CUDACC__
static u64 reversed(u64 value, int width) {
    u64 result = 0;
    for (int bit = 0; bit < width; bit++) result = result << 1 | (value >> bit & 1);
    return result;
}
static u32 permuted(u64 bytes, u32 selectors) {
    u32 result = 0;
    for (int i = 0; i < 4; i++) result |= u32(u8(bytes >> 8 * (selectors >> 4 * i & 7))) << 8 * i;
    return result;
}
// The sum of `combine` over the parts of two words, shifted back into place or not.
template <class Part, class Combine> u32 by_parts(u32 a, u32 b, bool in_place, Combine combine) {
    u32 result = 0, width = 8 * sizeof(Part);
    for (u32 shift = 0; shift < 32; shift += width) {
        u32 part = combine(Part(a >> shift), Part(b >> shift));
        result += in_place ? (part & ((1 << width) - 1)) << shift : part;
    }
    return result;
}
static int product(int a, int b) { return a * b; }
static int distance(int a, int b) { return abs(a - b); }
#endif

CASE(reverse, u64, u64) { return mix(EITHER(__brev(a), reversed(a, 32)), EITHER(__brevll(b), reversed(b, 64))); }
CASE(permute, u32, u32) { return EITHER(__byte_perm(a, b, c & 0x7777), permuted(u64(b) << 32 | a, c)); }
CASE(funnel, u64, u32) {
    u64 both = u64(b) << 32 | a, clamped = c < 32 ? c : 32;
    return mix(EITHER(__funnelshift_l(a, b, c), u32(both << c % 32 >> 32)), EITHER(__funnelshift_r(a, b, c), u32(both >> c % 32)),
               EITHER(__funnelshift_lc(a, b, c), u32(both << clamped >> 32)), EITHER(__funnelshift_rc(a, b, c), u32(both >> clamped)));
}
// nvcc 13.5 cannot compile these intrinsics under -G, so they are written as instructions.
#define PTX_3(instruction) \
    [&] { u32 d; asm(instruction " %0, %1, %2, %3;" : "=r"(d) : "r"(a), "r"(b), "r"(c)); return d; }()
CASE(dot_4, u64, u32) {
    return mix(EITHER(PTX_3("dp4a.u32.u32"), by_parts<u8>(a, b, false, product) + c), u32(EITHER(PTX_3("dp4a.s32.s32"), by_parts<i8>(a, b, false, product) + c)));
}
CASE(dot_2, u64, u32) {
    return mix(EITHER(PTX_3("dp2a.lo.u32.u32"), u16(a) * u32(u8(b)) + (a >> 16) * u8(b >> 8) + c),
               u32(EITHER(PTX_3("dp2a.hi.s32.s32"), i16(a) * i8(b >> 16) + i16(a >> 16) * i8(b >> 24) + c)));
}
CASE(video, u64, u32) {
    return mix(EITHER(__vsadu4(a, b), by_parts<u8>(a, b, false, distance)), EITHER(__vsadu2(a, c), by_parts<u16>(a, c, false, distance)),
               EITHER(__vabsdiffu4(b, c), by_parts<u8>(b, c, true, distance)), EITHER(__vabsdiffs4(a, b), by_parts<i8>(a, b, true, distance)));
}
CASE(packed_16, u64, u32) {
    return mix(EITHER(__vadd2(a, b), by_parts<u16>(a, b, true, [](int x, int y) { return x + y; })),
               EITHER(__vminu2(a, c), by_parts<u16>(a, c, true, [](int x, int y) { return x < y ? x : y; })),
               EITHER(__vimax_s16x2_relu(b, c), by_parts<i16>(b, c, true, [](int x, int y) { return x < 0 && y < 0 ? 0 : x > y ? x : y; })));
}
