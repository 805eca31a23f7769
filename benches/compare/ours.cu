// The bodies as device functions, for `nvcc -rdc=true -ptx`.
#include "bodies.cuh"

#define AT_POSITION(name, parameters, arguments, work) \
  extern "C" __device__ void name##_u32(u32 i, UNWRAP parameters) { work; } \
  extern "C" __device__ void name##_u64(u64 i, UNWRAP parameters) { work; }
FOR_EACH_BODY(AT_POSITION, )

extern "C" __device__ float saxpy_map(float a, float x, float y) { return saxpy_of(a, x, y); }
extern "C" __device__ float fill_map(float a) { return fill_of(a); }
extern "C" __device__ float copy_map(float x) { return copy_of(x); }
extern "C" __device__ double triad_map(double a, double x, double z) { return triad_of(a, x, z); }
extern "C" __device__ float scale_map(float a, u8 x) { return scale_of(a, x); }
extern "C" __device__ float wave_map(float x) { return wave_of(x); }

#include "ordinary.cu"
