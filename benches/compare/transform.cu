// Saxpy in CUB's DeviceTransform, instantiated as the kernels of `bulk.cu` are.
#include <cub/device/device_transform.cuh>

#include "bodies.cuh"

#define TRANSFORM(Size) \
  void transform_saxpy_##Size(Size length, float a, const float* x, float* y) { \
    auto apply = [=] __device__(float x, float y) -> float { return saxpy_of(a, x, y); }; \
    cub::DeviceTransform::Transform(cuda::std::make_tuple(x, y), y, length, cuda::proclaim_copyable_arguments(apply)); \
  }
TRANSFORM(u32)
TRANSFORM(u64)
