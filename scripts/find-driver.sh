# Source this file to let cust link against the machine's NVIDIA driver, which it otherwise finds only
# through a CUDA toolkit. It fails if there is no driver. A CUDA_LIBRARY_PATH that is set stays as it is.

[[ -z "${CUDA_LIBRARY_PATH:-}" ]] || return 0

# In the loader's order. Hosted notebooks have the driver only on LD_LIBRARY_PATH.
driver="$(IFS=:; for folder in ${LD_LIBRARY_PATH:-}; do
    if [[ -f "${folder:-.}/libcuda.so.1" ]]; then realpath "${folder:-.}/libcuda.so.1"; break; fi
done)"
[[ -n "$driver" ]] || driver="$(PATH="$PATH:/sbin" ldconfig -p | awk '$1 == "libcuda.so.1" && /64/ && !found++ { print $NF }')"
[[ -n "$driver" ]] || return 1

export CUDA_LIBRARY_PATH="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/target/real-driver"
mkdir -p "$CUDA_LIBRARY_PATH/lib64"
ln -sf "$driver" "$CUDA_LIBRARY_PATH/lib64/libcuda.so"
unset driver
