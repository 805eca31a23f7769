// The bodies in CUB. The host functions exist to instantiate its kernels, whose names then contain theirs.
#include <cub/device/device_for.cuh>
#include <cub/device/device_transform.cuh>

#include "bodies.cuh"

#define BULK(Size, name, parameters, arguments, work) \
  void bulk_##name##_##Size(Size length, UNWRAP parameters) { \
    cub::DeviceFor::Bulk(length, [UNWRAP arguments] __device__(Size i) { work; }); \
  }
#define BULKS(...) BULK(u32, __VA_ARGS__) BULK(u64, __VA_ARGS__)
FOR_EACH_BODY(BULKS, )

#define TRANSFORM(Size) \
  void transform_saxpy_##Size(Size length, float a, const float* x, float* y) { \
    auto apply = [=] __device__(float x, float y) -> float { return saxpy_of(a, x, y); }; \
    cub::DeviceTransform::Transform(cuda::std::make_tuple(x, y), y, length, cuda::proclaim_copyable_arguments(apply)); \
  }
TRANSFORM(u32)
TRANSFORM(u64)
