// Reductions in CUB's DeviceReduce and stencils in its ForEachInExtents, instantiated as the kernels of
// `bulk.cu` are.
#include <cub/device/device_for.cuh>
#include <cub/device/device_reduce.cuh>
#include <cuda/iterator>

#include "../../tests/bodies/stencils.cu"

void sum(void* room, size_t bytes, const float* x, float* total, unsigned length) {
  cub::DeviceReduce::Sum(room, bytes, x, total, length);
}

struct Op_product {
  __device__ float operator()(cuda::std::tuple<float, float> pair) const { return cuda::std::get<0>(pair) * cuda::std::get<1>(pair); }
};
void dot(void* room, size_t bytes, const float* x, const float* y, float* total, unsigned length) {
  cub::DeviceReduce::TransformReduce(room, bytes, cuda::make_zip_iterator(x, y), total, length, cuda::std::plus<>(), Op_product(), 0.f);
}

struct Op_five_point {
  int pitch;
  const float* u;
  float* v;
  __device__ void operator()(int, int y, int x) const { five_point(y, x, pitch, u, v); }
};
void in_plane(cuda::std::dextents<int, 2> extents, Op_five_point op) { cub::DeviceFor::ForEachInExtents(extents, op); }

struct Op_seven_point {
  int plane, pitch;
  const float* u;
  float* v;
  __device__ void operator()(int, int z, int y, int x) const { seven_point(z, y, x, plane, pitch, u, v); }
};
void in_cube(cuda::std::dextents<int, 3> extents, Op_seven_point op) { cub::DeviceFor::ForEachInExtents(extents, op); }
