; With LLVM 14:
;   llc -mcpu=sm_75 -O3 kernel.ll -o kernel.ptx
;   llc -mcpu=sm_75 -O0 kernel.ll -o kernel-unoptimised.ptx
target triple = "nvptx64-nvidia-cuda"

%pair = type { i8, i32 }

@tile = internal addrspace(3) global [64 x i32] undef
@primes = internal addrspace(4) constant [4 x i16] [i16 2, i16 3, i16 5, i16 7]
@ways = addrspace(1) global [4 x i32 (i32)*] [i32 (i32)* @bytes, i32 (i32)* @structs, i32 (i32)* @wide, i32 (i32)* @floats]

define i32 @bytes(i32 %value) {
  %swapped = call i32 @llvm.bswap.i32(i32 %value)
  %rotated = call i32 @llvm.fshl.i32(i32 %swapped, i32 %swapped, i32 5)
  ret i32 %rotated
}

define i32 @triangle(%pair* byval(%pair) %pair) {
  %at = getelementptr %pair, %pair* %pair, i32 0, i32 1
  %count = load i32, i32* %at
  %ends = icmp eq i32 %count, 0
  br i1 %ends, label %end, label %more
more:
  %less = sub i32 %count, 1
  store i32 %less, i32* %at
  %rest = call i32 @triangle(%pair* byval(%pair) %pair)
  %sum = add i32 %rest, %count
  ret i32 %sum
end:
  %first = getelementptr %pair, %pair* %pair, i32 0, i32 0
  %byte = load i8, i8* %first
  %word = zext i8 %byte to i32
  ret i32 %word
}

define i32 @structs(i32 %value) {
  %slot = alloca %pair
  %byte = trunc i32 %value to i8
  %count = urem i32 %value, 11
  %half = insertvalue %pair undef, i8 %byte, 0
  %whole = insertvalue %pair %half, i32 %count, 1
  store %pair %whole, %pair* %slot
  %sum = call i32 @triangle(%pair* byval(%pair) %slot)
  ret i32 %sum
}

define i32 @wide(i32 %value) {
  %long = zext i32 %value to i128
  %product = mul i128 %long, 18446744073709551615
  %high = lshr i128 %product, 70
  %short = trunc i128 %high to i32
  %ones = call i32 @llvm.ctpop.i32(i32 %value)
  %mixed = xor i32 %short, %ones
  ret i32 %mixed
}

define i32 @floats(i32 %value) {
  %float = uitofp i32 %value to float
  %root = call float @llvm.sqrt.f32(float %float)
  %whole = fptoui float %root to i32
  %short = trunc i32 %value to i16
  %clamped = call i16 @llvm.sadd.sat.i16(i16 %short, i16 30000)
  %signed = sext i16 %clamped to i32
  %sum = add i32 %whole, %signed
  ret i32 %sum
}

define ptx_kernel void @mixture(i32* noalias readonly %in, i32* %out) {
  %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %start = mul i32 %block, 64
  %position = add i32 %start, %thread
  %from = getelementptr i32, i32* %in, i32 %position
  %own = load i32, i32* %from
  %own_slot = getelementptr [64 x i32], [64 x i32] addrspace(3)* @tile, i32 0, i32 %thread
  store i32 %own, i32 addrspace(3)* %own_slot
  call void @llvm.nvvm.barrier0()
  %other = xor i32 %thread, 63
  %other_slot = getelementptr [64 x i32], [64 x i32] addrspace(3)* @tile, i32 0, i32 %other
  %value = load i32, i32 addrspace(3)* %other_slot
  %choice = and i32 %value, 3
  %way_slot = getelementptr [4 x i32 (i32)*], [4 x i32 (i32)*] addrspace(1)* @ways, i32 0, i32 %choice
  %way = load i32 (i32)*, i32 (i32)* addrspace(1)* %way_slot
  %chosen = call i32 %way(i32 %value)
  %which = and i32 %thread, 3
  %prime_slot = getelementptr [4 x i16], [4 x i16] addrspace(4)* @primes, i32 0, i32 %which
  %prime = load i16, i16 addrspace(4)* %prime_slot
  %addend = sext i16 %prime to i32
  %result = add i32 %chosen, %addend
  %to = getelementptr i32, i32* %out, i32 %position
  store i32 %result, i32* %to
  %counter = getelementptr i32, i32* %out, i32 128
  %old = atomicrmw add i32* %counter, i32 1 monotonic
  ret void
}

declare i32 @llvm.bswap.i32(i32)
declare i32 @llvm.ctpop.i32(i32)
declare i32 @llvm.fshl.i32(i32, i32, i32)
declare i16 @llvm.sadd.sat.i16(i16, i16)
declare float @llvm.sqrt.f32(float)
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare void @llvm.nvvm.barrier0()
