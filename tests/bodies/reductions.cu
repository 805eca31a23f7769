// reductions.ptx is this file after: nvcc -arch=sm_75 -rdc=true -ptx
#define BODY extern "C" __device__

BODY float element(unsigned i, const float* x) { return x[i]; }
BODY float product(unsigned i, const float* x, const float* y) { return x[i] * y[i]; }
BODY float below(int i, int n, const float* x) { return i < n ? x[i] : 0.f; }
BODY double update(long long i, double a, const double* x, double* y) {
  y[i] += a * x[i];
  return y[i] * y[i];
}

struct Best { float value; unsigned at; };
BODY Best candidate(unsigned i, const float* x) { return {x[i], i}; }
BODY Best better(Best a, Best b) { return b.value > a.value || (b.value == a.value && b.at < a.at) ? b : a; }

struct Moments { double count, sum, squares, cubes; };
BODY Moments moments(unsigned i) { double x = i; return {1, x, x * x, x * x * x}; }
BODY Moments add_moments(Moments a, Moments b) {
  return {a.count + b.count, a.sum + b.sum, a.squares + b.squares, a.cubes + b.cubes};
}

struct Colour { unsigned char r, g, b; };
BODY Colour colour(unsigned i) { return {(unsigned char)(i % 7), (unsigned char)(i % 200), (unsigned char)(i == 5)}; }
BODY Colour brightest(Colour a, Colour b) { return {a.r > b.r ? a.r : b.r, a.g > b.g ? a.g : b.g, a.b > b.b ? a.b : b.b}; }
