// A case is a function of three values. nvcc makes a kernel of it, for the emulator. g++ makes a
// program of all of them, which gives the expected values (see reference.cpp).
#pragma once
#include <alloca.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = unsigned long long;
using i8 = int8_t;
using i16 = int16_t;
using i32 = int32_t;
using i64 = long long;
using f32 = float;
using f64 = double;

#ifdef __CUDACC__
#define DEVICE __device__
#define CONSTANT __constant__
#define NOINLINE __device__ __noinline__
// An intrinsic on the device, and what it means in plain C++ on the host.
#define EITHER(device, ...) (device)
#else
#define DEVICE
#define CONSTANT const
#define NOINLINE
#define EITHER(device, ...) (__VA_ARGS__)
#endif

template <class To, class From> DEVICE To bits(From from) {
    To to{};
    memcpy((void*)&to, &from, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
    return to;
}

// Several results in one, so that a wrong bit in any of them shows.
template <class... Values> DEVICE u64 mix(Values... values) {
    u64 hash = 0;
    ((hash = (hash ^ hash >> 29 ^ (u64)values) * 0x9e3779b97f4a7c15ull + 1), ...);
    return hash;
}

// The bits of a float, with all NaNs alike.
template <class T> DEVICE u64 canon(T value) { return value != value ? 1 : bits<u64>(value); }

#ifdef __CUDACC__
#define ENTRY(name, Result, T, ulps)                                                          \
    extern "C" __global__ void case_##name(const u64* in, u64* out) {                         \
        u32 i = blockIdx.x * blockDim.x + threadIdx.x;                                        \
        in += 3 * i;                                                                          \
        out[i] = bits<u64>(body_##name(bits<T>(in[0]), bits<T>(in[1]), bits<T>(in[2])));      \
    }
#else
bool enrol(const char* name, const char* result, const char* input, int ulps, u64 (*run)(const u64*));
#define ENTRY(name, Result, T, ulps)                                                          \
    static bool enrolled_##name = enrol(#name, #Result, #T, ulps, [](const u64* in) {         \
        return bits<u64>(body_##name(bits<T>(in[0]), bits<T>(in[1]), bits<T>(in[2])));        \
    });
#endif

// The result may be `ulps` units in the last place from the host's.
#define NEAR(name, Result, T, ulps)                  \
    static DEVICE Result body_##name(T a, T b, T c); \
    ENTRY(name, Result, T, ulps)                     \
    static DEVICE Result body_##name(T a, T b, T c)

#define CASE(name, Result, T) NEAR(name, Result, T, 0)
