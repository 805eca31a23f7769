// Prints the PTX that NVRTC makes of standard input.
#include <nvrtc.h>

#include <iostream>
#include <iterator>
#include <string>

int main() {
  std::string source(std::istreambuf_iterator<char>(std::cin), {});
  const char* options[] = {"-arch=compute_75", "-rdc=true", "-lineinfo"};
  nvrtcProgram program;
  size_t size = 0;
  if (nvrtcCreateProgram(&program, source.c_str(), "features.cu", 0, nullptr, nullptr) ||
      nvrtcCompileProgram(program, 3, options) || nvrtcGetPTXSize(program, &size))
    return 1;
  // The final NUL stays, as it does when people save NVRTC's buffer.
  std::string ptx(size, '\0');
  nvrtcGetPTX(program, ptx.data());
  std::cout << ptx;
}
