// The bodies in CUB's DeviceFor::Bulk. The host functions exist to instantiate its kernels, whose names
// then contain theirs.
#include <cub/device/device_for.cuh>

#include "bodies.cuh"

#define BULK(Size, name, parameters, arguments, work) \
  void bulk_##name##_##Size(Size length, UNWRAP parameters) { \
    cub::DeviceFor::Bulk(length, [UNWRAP arguments] __device__(Size i) { work; }); \
  }
#define BULKS(...) BULK(u32, __VA_ARGS__) BULK(u64, __VA_ARGS__)
FOR_EACH_BODY(BULKS, )
