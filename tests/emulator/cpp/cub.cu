// CUB's block and warp primitives, and the two whose blocks look back at each other. They have the
// arguments of kernels.cu: 1024 inputs on 4 blocks, here of 64 threads with 4 items each.
#include <cub/block/block_histogram.cuh>
#include <cub/block/block_load.cuh>
#include <cub/block/block_merge_sort.cuh>
#include <cub/block/block_radix_sort.cuh>
#include <cub/block/block_reduce.cuh>
#include <cub/block/block_scan.cuh>
#include <cub/block/block_store.cuh>
// These rely on the headers above.
#include <cub/agent/agent_radix_sort_onesweep.cuh>
#include <cub/agent/single_pass_scan_operators.cuh>

using Load = cub::BlockLoad<int, 64, 4, cub::BLOCK_LOAD_WARP_TRANSPOSE>;
using Store = cub::BlockStore<int, 64, 4, cub::BLOCK_STORE_TRANSPOSE>;

template <class Primitive, class Apply> __device__ void on_tile(const int* in, int* out, Apply apply) {
    __shared__ union {
        Load::TempStorage load;
        typename Primitive::TempStorage primitive;
        Store::TempStorage store;
    } scratch;
    int items[4];
    Load(scratch.load).Load(in + blockIdx.x * 256, items);
    __syncthreads();
    apply(Primitive(scratch.primitive), items);
    __syncthreads();
    if (out) Store(scratch.store).Store(out + blockIdx.x * 256, items);
}

template <cub::BlockReduceAlgorithm Algorithm> __device__ void sum(const int* in, int* out) {
    on_tile<cub::BlockReduce<int, 64, Algorithm>>(in, nullptr, [&](auto reduce, auto& items) {
        int total = reduce.Sum(items);
        if (threadIdx.x == 0) out[blockIdx.x] = total;
    });
}

template <cub::BlockScanAlgorithm Algorithm> __device__ void scan(const int* in, int* out) {
    on_tile<cub::BlockScan<int, 64, Algorithm>>(in, out, [](auto scan, auto& items) { scan.InclusiveSum(items, items); });
}

#define KERNEL(name) __global__ void name(const int* in, int* out)

KERNEL(warp_sum) { sum<cub::BLOCK_REDUCE_WARP_REDUCTIONS>(in, out); }
KERNEL(raking_sum) { sum<cub::BLOCK_REDUCE_RAKING>(in, out); }
KERNEL(warp_scan) { scan<cub::BLOCK_SCAN_WARP_SCANS>(in, out); }
KERNEL(raking_scan) { scan<cub::BLOCK_SCAN_RAKING>(in, out); }

KERNEL(radix_sort) {
    on_tile<cub::BlockRadixSort<int, 64, 4>>(in, out, [](auto sort, auto& items) { sort.Sort(items, 0, 8); });
}

KERNEL(merge_sort) {
    on_tile<cub::BlockMergeSort<int, 64, 4>>(in, out, [](auto sort, auto& items) { sort.Sort(items, [](int a, int b) { return a < b; }); });
}

KERNEL(histogram) {
    __shared__ int counts[16];
    on_tile<cub::BlockHistogram<int, 64, 4, 16>>(in, nullptr, [](auto histogram, auto& items) {
        for (int& item : items) item %= 16;
        histogram.Histogram(items, counts);
    });
    if (threadIdx.x < 16) atomicAdd(out + threadIdx.x, counts[threadIdx.x]);
}

// What `prepare_look_back` sets up for the two kernels after it.
using TileState = cub::ScanTileState<int>;
__device__ TileState::TxnWord tile_descriptors[TileState::TILE_STATUS_PADDING + 4];
__device__ int digit_starts[256], digit_counts[4 * 256], next_tile;

__device__ TileState tile_state() {
    TileState state;
    state.d_tile_descriptors = tile_descriptors;
    return state;
}

KERNEL(prepare_look_back) {
    tile_state().InitializeStatus(4);
    if (blockIdx.x || threadIdx.x) return;
    for (int i = 0; i < 1024; i++) digit_starts[in[i] + 1]++;
    for (int digit = 1; digit < 256; digit++) digit_starts[digit] += digit_starts[digit - 1];
}

KERNEL(look_back_scan) {
    using Prefix = cub::TilePrefixCallbackOp<int, cuda::std::plus<>, TileState>;
    __shared__ Prefix::TempStorage scratch;
    on_tile<cub::BlockScan<int, 64>>(in, out, [&](auto scan, auto& items) {
        TileState state = tile_state();
        if (blockIdx.x == 0) {
            int total;
            scan.InclusiveSum(items, items, total);
            if (threadIdx.x == 0) state.SetInclusive(0, total);
        } else {
            Prefix prefix(state, scratch, {}, blockIdx.x);
            scan.InclusiveSum(items, items, prefix);
        }
    });
}

// One pass of DeviceRadixSort, which is all that keys under 256 need.
KERNEL(onesweep) {
    using Policy = cub::detail::agent_radix_sort_onesweep_policy<
        0, 0, void, 1, cub::RADIX_RANK_MATCH_EARLY_COUNTS_ANY, cub::BLOCK_SCAN_WARP_SCANS,
        cub::RADIX_SORT_STORE_DIRECT, 8, cub::detail::NoScaling<64, 4>>;
    using Agent = cub::detail::radix_sort::AgentRadixSortOnesweep<Policy, false, int, cub::NullType, int, int>;
    __shared__ Agent::TempStorage scratch;
    Agent(scratch, digit_counts, &next_tile, nullptr, digit_starts, out, in, nullptr, nullptr, 1024, 0, 8).Process();
}
