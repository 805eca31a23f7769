// Usage: reference FOLDER. Reads triples of 64-bit inputs from FOLDER/TYPE.in, writes each case's
// results to FOLDER/NAME.out, and prints a line for each case: name, result type, input type, ulps.
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

#include "functions.cu"

struct Case {
    std::string name, result, input;
    int ulps;
    u64 (*run)(const u64*);
};

static std::vector<Case>& cases() {
    static std::vector<Case> all;
    return all;
}

bool enrol(const char* name, const char* result, const char* input, int ulps, u64 (*run)(const u64*)) {
    cases().push_back({name, result, input, ulps, run});
    return true;
}

int main(int, char** arguments) {
    std::string folder = arguments[1];
    for (const Case& one : cases()) {
        std::ifstream in(folder + "/" + one.input + ".in", std::ios::binary);
        std::ofstream out(folder + "/" + one.name + ".out", std::ios::binary);
        for (u64 triple[3]; in.read((char*)triple, sizeof triple);) {
            u64 result = one.run(triple);
            out.write((const char*)&result, sizeof result);
        }
        std::cout << one.name << ' ' << one.result << ' ' << one.input << ' ' << one.ulps << '\n';
    }
}
