// A function of elements, for `Map`. The loop loads x and y, and stores the result in y.
extern "C" __device__ float axpy(float a, float x, float y) { return a * x + y; }
