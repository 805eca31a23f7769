// Kernels that stage their input in shared memory with CUDA's asynchronous copies and barriers.
// Each block of 64 threads reverses 4 tiles of 64 words. Those named `hasty` have a race.
#include <cooperative_groups.h>
#include <cooperative_groups/memcpy_async.h>
#include <cuda/barrier>
#include <cuda/pipeline>

namespace cg = cooperative_groups;
using Barrier = cuda::barrier<cuda::thread_scope_block>;

constexpr unsigned TILE = 64, TILES = 4, BYTES = TILE * sizeof(unsigned);

#define KERNEL(name) extern "C" __global__ void name(const unsigned* in, unsigned* out)

__device__ unsigned start(unsigned tile) { return (blockIdx.x * TILES + tile) * TILE; }

__device__ void reverse(const unsigned* staged, unsigned* out, unsigned tile) {
    out[start(tile) + threadIdx.x] = staged[TILE - 1 - threadIdx.x];
}

__device__ Barrier& block_barrier() {
    __shared__ Barrier barrier;
    if (threadIdx.x == 0) init(&barrier, TILE);
    __syncthreads();
    return barrier;
}

KERNEL(barrier) {
    __shared__ unsigned staged[TILE];
    Barrier& barrier = block_barrier();
    for (unsigned tile = 0; tile < TILES; tile++) {
        staged[threadIdx.x] = in[start(tile) + threadIdx.x];
        barrier.wait(barrier.arrive());
        reverse(staged, out, tile);
        barrier.arrive_and_wait();
    }
}

KERNEL(hasty_barrier) {
    __shared__ unsigned staged[TILE];
    Barrier& barrier = block_barrier();
    auto token = barrier.arrive();
    staged[threadIdx.x] = in[threadIdx.x];
    barrier.wait(std::move(token));
    reverse(staged, out, 0);
}

template <bool waits, class Size>
__device__ void copy_with_barrier(const unsigned* in, unsigned* out, Size bytes) {
    alignas(16) __shared__ unsigned staged[TILE];
    Barrier& barrier = block_barrier();
    for (unsigned tile = 0; tile < TILES; tile++) {
        cuda::memcpy_async(cg::this_thread_block(), staged, in + start(tile), bytes, barrier);
        if (waits) barrier.arrive_and_wait(); else __syncthreads();
        reverse(staged, out, tile);
        barrier.arrive_and_wait();
    }
}

KERNEL(copy) { copy_with_barrier<true>(in, out, BYTES); }
KERNEL(hasty_copy) { copy_with_barrier<false>(in, out, BYTES); }
KERNEL(aligned_copy) { copy_with_barrier<true>(in, out, cuda::aligned_size_t<16>(BYTES)); }

KERNEL(block_pipeline) {
    __shared__ unsigned staged[2][TILE];
    __shared__ cuda::pipeline_shared_state<cuda::thread_scope_block, 2> state;
    auto block = cg::this_thread_block();
    auto pipeline = cuda::make_pipeline(block, &state);
    for (unsigned tile = 0, next = 0; tile < TILES; tile++) {
        for (; next < TILES && next < tile + 2; next++) {
            pipeline.producer_acquire();
            cuda::memcpy_async(block, staged[next % 2], in + start(next), BYTES, pipeline);
            pipeline.producer_commit();
        }
        pipeline.consumer_wait();
        reverse(staged[tile % 2], out, tile);
        pipeline.consumer_release();
    }
}

template <int unfinished>
__device__ void with_thread_pipeline(const unsigned* in, unsigned* out) {
    __shared__ unsigned staged[TILES][TILE];
    auto pipeline = cuda::make_pipeline();
    for (unsigned tile = 0; tile <= TILES; tile++) {
        pipeline.producer_acquire();
        if (tile < TILES) {
            const unsigned* from = in + start(tile) + threadIdx.x;
            cuda::memcpy_async(&staged[tile][threadIdx.x], from, sizeof(unsigned), pipeline);
        }
        pipeline.producer_commit();
        if (tile == 0) continue;
        cuda::pipeline_consumer_wait_prior<unfinished>(pipeline);
        __syncthreads();
        reverse(staged[tile - 1], out, tile - 1);
    }
}

KERNEL(thread_pipeline) { with_thread_pipeline<1>(in, out); }
KERNEL(hasty_thread_pipeline) { with_thread_pipeline<2>(in, out); }

template <bool waits>
__device__ void copy_as_group(const unsigned* in, unsigned* out) {
    alignas(16) __shared__ unsigned staged[TILE];
    auto block = cg::this_thread_block();
    for (unsigned tile = 0; tile < TILES; tile++) {
        cg::memcpy_async(block, staged, in + start(tile), size_t{BYTES});
        if (waits) cg::wait(block); else block.sync();
        reverse(staged, out, tile);
        block.sync();
    }
}

KERNEL(group_copy) { copy_as_group<true>(in, out); }
KERNEL(hasty_group_copy) { copy_as_group<false>(in, out); }
