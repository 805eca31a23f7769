// stencils.ptx is this file after: nvcc -arch=sm_75 -rdc=true -ptx
#define BODY extern "C" __device__

BODY void five_point(int y, int x, int pitch, const float* u, float* v) {
  v[y * pitch + x] = u[(y - 1) * pitch + x] + u[(y + 1) * pitch + x] + u[y * pitch + x - 1] + u[y * pitch + x + 1] - 4.f * u[y * pitch + x];
}

BODY void seven_point(int z, int y, int x, int plane, int pitch, const float* u, float* v) {
  int c = z * plane + y * pitch + x;
  v[c] = u[c - plane] + u[c + plane] + u[c - pitch] + u[c + pitch] + u[c - 1] + u[c + 1] - 6.f * u[c];
}

// For a launch over the whole array.
BODY void guarded(int y, int x, int height, int width, const float* u, float* v) {
  if (y > 0 && y < height - 1 && x > 0 && x < width - 1) five_point(y, x, width, u, v);
}

BODY float cell(int y, int x, int pitch, const float* u) { return u[y * pitch + x]; }
