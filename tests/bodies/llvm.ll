; The shape of rustc's output: legacy mangling, byval structs, narrow integers, debug information.
; `llc -mcpu=sm_75 -mattr=+ptx63` makes llvm.ptx of this, and with -O0 llvm-unoptimised.ptx.
target triple = "nvptx64-nvidia-cuda"

%Pair = type { i32, i32 }

@table = internal addrspace(1) constant [2 x i32] [i32 100, i32 200]

define linkonce_odr i32 @_ZN7kernels6lookup17h00000000000000aaE(i32 %i) noinline {
  %bit = and i32 %i, 1
  %index = zext i32 %bit to i64
  %at = getelementptr [2 x i32], [2 x i32] addrspace(1)* @table, i64 0, i64 %index
  %value = load i32, i32 addrspace(1)* %at
  ret i32 %value
}

; out[i] = x[i] * pair.1 + shift + table[i % 2]
define void @_ZN7kernels5scale17h0123456789abcdefE(i32 %i, %Pair* byval(%Pair) align 4 %pair, i16 signext %shift, i32* %x, i32* %out) !dbg !4 {
  %index = zext i32 %i to i64, !dbg !6
  %from = getelementptr inbounds i32, i32* %x, i64 %index, !dbg !6
  %value = load i32, i32* %from, !dbg !6
  %second = getelementptr inbounds %Pair, %Pair* %pair, i64 0, i32 1, !dbg !6
  %factor = load i32, i32* %second, !dbg !6
  %product = mul i32 %value, %factor, !dbg !6
  %wide = sext i16 %shift to i32, !dbg !7
  %shifted = add i32 %product, %wide, !dbg !7
  %term = call i32 @_ZN7kernels6lookup17h00000000000000aaE(i32 %i), !dbg !7
  %sum = add i32 %shifted, %term, !dbg !7
  %to = getelementptr inbounds i32, i32* %out, i64 %index, !dbg !7
  store i32 %sum, i32* %to, !dbg !7
  ret void, !dbg !7
}

!llvm.dbg.cu = !{!0}
!llvm.module.flags = !{!2, !3}
!0 = distinct !DICompileUnit(language: DW_LANG_Rust, file: !1, emissionKind: FullDebug)
!1 = !DIFile(filename: "lib.rs", directory: "src")
!2 = !{i32 2, !"Debug Info Version", i32 3}
!3 = !{i32 2, !"Dwarf Version", i32 2}
!4 = distinct !DISubprogram(name: "scale", file: !1, line: 10, type: !5, unit: !0, spFlags: DISPFlagDefinition)
!5 = !DISubroutineType(types: !{})
!6 = !DILocation(line: 11, column: 5, scope: !4)
!7 = !DILocation(line: 12, column: 5, scope: !4)
