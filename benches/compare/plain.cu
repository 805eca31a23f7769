// The bodies in the grid-stride loop that people write by hand. Its index wraps near the type's maximum.
#include "bodies.cuh"

#define KERNEL(Size, name, parameters, work) \
  extern "C" __global__ void name##_##Size(Size length, UNWRAP parameters) { \
    for (Size i = Size(blockIdx.x) * blockDim.x + threadIdx.x; i < length; i += Size(gridDim.x) * blockDim.x) work; \
  }
#define KERNELS(name, parameters, arguments, work) KERNEL(u32, name, parameters, work) KERNEL(u64, name, parameters, work)
FOR_EACH_BODY(KERNELS, __restrict__)
