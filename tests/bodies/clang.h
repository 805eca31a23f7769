// What clang needs to compile features.cu with no CUDA headers. clang 14 makes clang.ptx with:
// clang -x cuda --cuda-device-only --cuda-gpu-arch=sm_75 -nocudainc -nocudalib -fgpu-rdc -O2 -S \
//     -Xclang -target-feature -Xclang +ptx63 -include clang.h features.cu -o clang.ptx
#include <__clang_cuda_builtin_vars.h>

#define __device__ __attribute__((device))
#define __global__ __attribute__((global))
#define __shared__ __attribute__((shared))
#define __constant__ __attribute__((constant))
#define __noinline__ __attribute__((noinline))
#define __forceinline__ inline __attribute__((always_inline))
#define atomicAdd(at, value) __nvvm_atom_add_gen_i((int*)(at), value)
