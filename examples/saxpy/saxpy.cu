extern "C" __device__ void saxpy(int i, float a, const float* x, float* y) {
  y[i] = a * x[i] + y[i];
}
