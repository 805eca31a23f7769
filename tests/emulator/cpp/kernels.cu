// Whole kernels whose threads work together. Each takes 1024 inputs and a zeroed output, on 4 blocks
// of 256 threads unless it says otherwise. kernels.rs has the expected values.
#include <assert.h>
#include <cooperative_groups.h>
#include <cooperative_groups/reduce.h>
#include <cooperative_groups/scan.h>
#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <stdio.h>

#include <cuda/atomic>

namespace cg = cooperative_groups;

#define KERNEL(name) __global__ void name(const int* __restrict__ in, int* out)
#define THREAD threadIdx.x
#define POSITION (blockIdx.x * blockDim.x + threadIdx.x)
constexpr unsigned ALL = ~0u;

KERNEL(tree_sum) {
    extern __shared__ int partial[];
    partial[THREAD] = in[POSITION];
    for (unsigned half = blockDim.x / 2; half; half /= 2) {
        __syncthreads();
        if (THREAD < half) partial[THREAD] += partial[THREAD + half];
    }
    if (THREAD == 0) out[blockIdx.x] = partial[0];
}

// The last steps rely on `volatile` and a converged warp, as much older code does.
KERNEL(volatile_sum) {
    __shared__ int partial[256];
    partial[THREAD] = in[POSITION];
    __syncthreads();
    for (unsigned half = 128; half > 32; half /= 2) {
        if (THREAD < half) partial[THREAD] += partial[THREAD + half];
        __syncthreads();
    }
    volatile int* live = partial;
    if (THREAD < 32)
        for (unsigned half = 32; half; half /= 2) live[THREAD] += live[THREAD + half];
    if (THREAD == 0) out[blockIdx.x] = partial[0];
}

__device__ int warp_sum(int value) {
    for (int distance = 16; distance; distance /= 2) value += __shfl_xor_sync(ALL, value, distance);
    return value;
}

KERNEL(shuffle_sum) {
    int sum = warp_sum(in[POSITION]);
    if (THREAD % 32 == 0) atomicAdd(out + blockIdx.x, sum);
}

// The block that ends last adds up the others' sums.
__device__ unsigned blocks_done;
__device__ int block_sums[4];
KERNEL(last_block_sum) {
    __shared__ int sum;
    __shared__ bool is_last;
    if (THREAD == 0) sum = 0;
    __syncthreads();
    atomicAdd_block(&sum, in[POSITION]);
    __syncthreads();
    if (THREAD == 0) {
        block_sums[blockIdx.x] = sum;
        __threadfence();
        is_last = atomicInc(&blocks_done, gridDim.x - 1) == gridDim.x - 1;
    }
    __syncthreads();
    if (is_last && THREAD < 4) atomicAdd(out, block_sums[THREAD]);
}

KERNEL(block_scan) {
    __shared__ int sums[2][256];
    int side = 0;
    sums[side][THREAD] = in[POSITION];
    for (unsigned distance = 1; distance < 256; distance *= 2, side ^= 1) {
        __syncthreads();
        sums[side ^ 1][THREAD] = sums[side][THREAD] + (THREAD >= distance ? sums[side][THREAD - distance] : 0);
    }
    out[POSITION] = sums[side][THREAD];
}

// Each block waits for the total of those before it.
__device__ cuda::atomic<int, cuda::thread_scope_device> blocks_scanned;
KERNEL(chained_scan) {
    if (THREAD) return;
    while (blocks_scanned.load(cuda::memory_order_acquire) != blockIdx.x) __nanosleep(20);
    int sum = POSITION ? out[POSITION - 1] : 0;
    for (unsigned i = POSITION; i < POSITION + 256; i++) out[i] = sum += in[i];
    blocks_scanned.store((blockIdx.x + 1) % gridDim.x, cuda::memory_order_release);
}

// A 32 by 32 matrix, on 2 by 2 blocks of 16 by 16.
KERNEL(transpose) {
    __shared__ int tile[16][17];
    unsigned x = threadIdx.x, y = threadIdx.y;
    tile[y][x] = in[(blockIdx.y * 16 + y) * 32 + blockIdx.x * 16 + x];
    __syncthreads();
    out[(blockIdx.x * 16 + y) * 32 + blockIdx.y * 16 + x] = tile[x][y];
}

KERNEL(matrix_square) {
    __shared__ float left[16][16], right[16][16];
    unsigned x = threadIdx.x, y = threadIdx.y, row = blockIdx.y * 16 + y, column = blockIdx.x * 16 + x;
    float sum = 0;
    for (unsigned start = 0; start < 32; start += 16) {
        left[y][x] = in[row * 32 + start + x], right[y][x] = in[(start + y) * 32 + column];
        __syncthreads();
        for (int k = 0; k < 16; k++) sum += left[y][k] * right[k][x];
        __syncthreads();
    }
    out[row * 32 + column] = sum;
}

KERNEL(bitonic_sort) {
    __shared__ short keys[256];
    keys[THREAD] = in[POSITION];
    for (unsigned run = 2; run <= 256; run *= 2)
        for (unsigned distance = run / 2; distance; distance /= 2) {
            __syncthreads();
            unsigned other = THREAD ^ distance;
            if (other > THREAD && (keys[THREAD] > keys[other]) == !(THREAD & run)) {
                short own = keys[THREAD];
                keys[THREAD] = keys[other], keys[other] = own;
            }
        }
    __syncthreads();
    out[POSITION] = keys[THREAD];
}

KERNEL(histogram) {
    __shared__ int counts[16];
    if (THREAD < 16) counts[THREAD] = 0;
    __syncthreads();
    int bin = in[POSITION] % 16;
    unsigned peers = __match_any_sync(ALL, bin);
    if (THREAD % 32 == __ffs(peers) - 1) atomicAdd(counts + bin, __popc(peers));
    __syncthreads();
    if (THREAD < 16) atomicAdd(out + THREAD, counts[THREAD]);
}

KERNEL(count_odd) {
    int count = __syncthreads_count(in[POSITION] % 2);
    if (__syncthreads_or(count > 0) && !__syncthreads_and(THREAD > 0)) out[blockIdx.x] = count;
}

// Lanes of one warp contend, and the holder is past the loop while the others spin in it.
__device__ int mutex;
KERNEL(locked_sum) {
    while (atomicCAS(&mutex, 0, 1)) {}
    __threadfence();
    out[0] += in[POSITION];
    __threadfence();
    atomicExch(&mutex, 0);
}

KERNEL(ticket_sum) {
    __shared__ unsigned next, serving;
    if (THREAD == 0) next = serving = 0;
    __syncthreads();
    cuda::atomic_ref<unsigned, cuda::thread_scope_block> turn(serving);
    if (THREAD % 8 == 0) {
        unsigned ticket = atomicAdd(&next, 1);
        while (turn.load(cuda::memory_order_acquire) != ticket) {}
        for (int i = 0; i < 8; i++) out[blockIdx.x] += in[POSITION + i];
        turn.fetch_add(1, cuda::memory_order_release);
    }
}

// An atomic operation that the machine lacks, from a plain read and a compare-and-swap.
KERNEL(swapped_sum) {
    for (int seen = out[0], assumed;;) {
        assumed = seen, seen = atomicCAS(out, assumed, assumed + in[POSITION]);
        if (seen == assumed) break;
    }
}

KERNEL(float_atomics) {
    __shared__ double wide;
    __shared__ float narrow;
    __shared__ __half2 halves;
    __shared__ __half half;
    __shared__ __nv_bfloat16 brain;
    if (THREAD == 0) wide = narrow = 0, halves = {0, 0}, half = 0, brain = 0;
    __syncthreads();
    atomicAdd(&wide, in[POSITION]), atomicAdd(&narrow, in[POSITION]);
    atomicAdd(&halves, {1, 2}), atomicAdd(&half, 1), atomicAdd(&brain, 1);
    __syncthreads();
    if (THREAD == 0) out[blockIdx.x] = (wide + narrow) / 2 + (int(halves.x + halves.y + half) + int(brain) - 5 * 256);
}

KERNEL(tile_sum) {
    auto tile = cg::tiled_partition<16>(cg::this_thread_block());
    int sum = cg::reduce(tile, in[POSITION], cg::plus<int>());
    tile.sync();
    cg::invoke_one(tile, [&] { atomicAdd(out + blockIdx.x, sum); });
}

// A tile of several warps meets in shared memory that the compiler reserves.
KERNEL(wide_tile_sum) {
    __shared__ cg::block_tile_memory<256> scratch;
    auto tile = cg::tiled_partition<128>(cg::this_thread_block(scratch));
    int sum = cg::reduce(tile, in[POSITION], cg::plus<int>());
    if (tile.thread_rank() == 0) atomicAdd(out + blockIdx.x, sum);
}

KERNEL(coalesced_sum) {
    if (in[POSITION] % 3) {
        cg::coalesced_group active = cg::coalesced_threads();
        int sum = cg::inclusive_scan(active, in[POSITION]);
        if (active.thread_rank() == active.size() - 1) atomicAdd(out + blockIdx.x, sum);
    } else {
        atomicAdd(out + blockIdx.x, in[POSITION]);
    }
}

__device__ int sum_over(cg::thread_group group, int* scratch, int value) {
    for (unsigned half = group.size() / 2; half; half /= 2) {
        scratch[group.thread_rank()] = value;
        group.sync();
        if (group.thread_rank() < half) value += scratch[group.thread_rank() + half];
        group.sync();
    }
    return value;
}

KERNEL(any_group_sum) {
    __shared__ int scratch[256];
    cg::thread_group tile = cg::tiled_partition(cg::this_thread_block(), 8);
    int sum = sum_over(tile, scratch + THREAD / 8 * 8, in[POSITION]);
    sum = sum_over(cg::this_thread_block(), (__syncthreads(), scratch), THREAD % 8 ? 0 : sum);
    if (THREAD == 0) out[blockIdx.x] = sum;
}

__device__ int reversed[1024];
KERNEL(whole_grid_sum) {
    reversed[1023 - POSITION] = in[POSITION];
    cg::this_grid().sync();
    int own = reversed[POSITION];
    cg::this_grid().sync();
    reversed[1023 - POSITION] = 0;
    atomicAdd(out, own);
}

KERNEL(heap_sum) {
    __shared__ int* copy;
    if (THREAD == 0) copy = (int*)malloc(256 * sizeof(int));
    __syncthreads();
    copy[255 - THREAD] = in[POSITION];
    __syncthreads();
    atomicAdd(out + blockIdx.x, copy[THREAD]);
    __syncthreads();
    if (THREAD == 0) free(copy);
}

namespace filters {
__constant__ int weights[3];

struct Signal {
    short shift;
    const int* samples;
};

template <int Taps> __global__ void convolve(const __grid_constant__ Signal signal, int* out) {
    for (int tap = 0; tap < Taps; tap++) out[POSITION] += weights[tap] * signal.samples[(POSITION + signal.shift + tap) % 1024];
}
template __global__ void convolve<2>(const __grid_constant__ Signal, int*);
template __global__ void convolve<3>(const __grid_constant__ Signal, int*);
}  // namespace filters

KERNEL(greet) {
    if (POSITION % 600 == 1) printf("%s %u: %+.2f %lld%c\n", "thread", POSITION, POSITION / 4.0f, -1ll << 40, '!');
}

KERNEL(insist) { assert(POSITION != 300); }

__device__ __forceinline__ int neighbour(const int* values) {
    return values[POSITION + 1];  // the read past the end
}
KERNEL(overrun) {
    out[POSITION] = neighbour(in);  // the call that reads past the end
}

KERNEL(missing_barrier) {
    __shared__ int tile[256];
    tile[THREAD] = 0;
    __syncthreads();
    tile[THREAD] = in[POSITION];          // the racing write
    out[POSITION] = tile[255 - THREAD];   // the racing read
}
