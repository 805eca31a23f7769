// Control flow, calls and memory, as ordinary programs use them. Neighbouring lanes diverge.

CASE(collatz, u32, u32) {
    u32 steps = 0;
    for (u64 n = a % 1000 + 1; n != 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
    return steps;
}

CASE(nested_loops, u32, u32) {
    for (u32 i = 0; i < a % 7; i++) {
        if ((b >> i) & 1) continue;
        for (u32 j = 0;; j++) {
            c = c * 31 + j;
            if (c % 11 == 0) return c;
            if (j > b % 5) break;
        }
    }
    return ~c;
}

CASE(irreducible_loop, u32, u32) {
    u32 turns = c % 9;
    if (a & 1) goto second;
first:
    b = b * 3 + 1;
second:
    b ^= b >> 3;
    if (turns--) goto first;
    return b;
}

CASE(dense_switch, u32, u32) {
    switch (a % 14) {
    case 0: return b + c;
    case 1: b *= 3; [[fallthrough]];
    case 2: return b ^ c;
    case 3: return b / (c | 1);
    case 4: return b << 3;
    case 5: return c % 17;
    case 6: return b * c;
    case 7: return b > c;
    case 8: return b % (c | 1);
    case 9: return 42;
    case 10: return b & ~c;
    case 11: return c >> 9;
    default: return a;
    }
}

NOINLINE u32 fibonacci(u32 n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }
CASE(recursion, u32, u32) { return fibonacci(a % 9); }

NOINLINE u32 walk_odd(u32 n, u32* total);
NOINLINE u32 walk_even(u32 n, u32* total) {
    u32 own = n;
    return n ? walk_odd(n - 1, &own) + (*total += own) : 1;
}
NOINLINE u32 walk_odd(u32 n, u32* total) { return n ? walk_even(n - 1, total) * 3 : *total; }
CASE(mutual_recursion, u64, u32) {
    u32 result = walk_odd(a % 12, &b);
    return mix(result, b);
}

DEVICE u32 sum_of(u32 a, u32 b) { return a + b; }
DEVICE u32 product_of(u32 a, u32 b) { return a * b; }
DEVICE u32 gcd_of(u32 a, u32 b) { return b ? gcd_of(b, a % b) : a; }
DEVICE u32 (*operations[])(u32, u32) = {sum_of, product_of, gcd_of};
CASE(function_table, u32, u32) { return operations[a % 3](b, c); }

struct Shape {
    DEVICE virtual u32 area() const = 0;
    DEVICE virtual ~Shape() {}
};
struct Square : Shape {
    u32 side;
    DEVICE Square(u32 side) : side(side) {}
    DEVICE u32 area() const override { return side * side; }
};
struct Box : Shape {
    u8 width;
    u64 height;
    DEVICE Box(u8 width, u64 height) : width(width), height(height) {}
    DEVICE u32 area() const override { return width * height; }
};
NOINLINE u32 area_of(const Shape& shape) { return shape.area(); }
CASE(virtual_call, u32, u32) { return a % 2 ? area_of(Square(b)) : area_of(Box(b, c)); }
CASE(heap, u32, u32) {
    Shape* shape = a % 2 ? (Shape*)new Square(b) : new Box(b, c);
    u32 area = area_of(*shape);
    delete shape;
    return area;
}

struct Padded {
    i8 tag;
    f64 weight;
    i16 small[3];
    u32 count;
    bool flag;
};
NOINLINE Padded advanced(Padded value, i8 step, bool flip) {
    value.tag ^= step;
    value.small[value.count % 3] ^= step;
    value.weight *= 2;
    value.flag ^= flip;
    return value;
}
DEVICE Padded padded(u32 a, u32 b) {
    Padded value;
    value.tag = a, value.weight = b, value.count = a ^ b, value.flag = a & 4;
    for (int i = 0; i < 3; i++) value.small[i] = b >> i;
    return value;
}
DEVICE u64 digest(const Padded& p) { return mix(p.tag, p.weight, p.small[0], p.small[1], p.small[2], p.count, p.flag); }
CASE(struct_by_value, u64, u32) { return digest(advanced(padded(a, b), c, c & 256)); }
CASE(struct_array, u64, u32) {
    Padded values[4];
    for (u32 i = 0; i < 4; i++) values[i] = padded(a + i, b);
    values[c % 4] = values[b % 4];
    return digest(values[a % 4]);
}

struct ShortList {
    u32 length, items[40];
};
NOINLINE u32 last_of(ShortList list) { return list.items[list.length - 1]; }
CASE(partly_filled_struct, u32, u32) {
    ShortList lists[2];
    ShortList& list = lists[c % 2];
    for (list.length = 0; list.length <= a % 5; list.length++) list.items[list.length] = b + list.length;
    lists[1 - c % 2] = list;
    return last_of(lists[b % 2]);
}

CASE(insertion_sort, u64, u64) {
    i16 values[12];
    for (int i = 0; i < 12; i++) values[i] = (i < 4 ? a : i < 8 ? b : c) >> 16 * (i % 4);
    for (int i = 1; i < 12; i++)
        for (int j = i; j > 0 && values[j - 1] > values[j]; j--) {
            i16 lower = values[j];
            values[j] = values[j - 1], values[j - 1] = lower;
        }
    return mix(values[0], values[5], values[11], values[a % 12]);
}

CASE(decimal_text, u64, u64) {
    char text[24];
    int length = 0;
    do text[length++] = '0' + a % 10; while (a /= 10);
    u64 hash = 0;
    while (length--) hash = hash * 33 + text[length] + "salt and pepper"[length % 15];
    return hash;
}

CASE(byte_copies, u64, u64) {
    u8 from[24], to[32];
    u64 words[] = {a, b, c};
    memcpy(from, words, 24);
    memset(to, 7, 32);
    memcpy(to + a % 8, from + b % 8, c % 16);
    memcpy(words, to, 24);
    return mix(words[0], words[1], words[2]);
}

struct Flags {
    u32 low : 3;
    i32 middle : 11;
    u32 high : 9;
};
NOINLINE void bump(Flags* flags, u32 by) { flags->middle = flags->middle ^ by, flags->high++; }
CASE(bit_fields, u64, u32) {
    Flags flags{a % 8, i32(b % 2048) - 1024, c % 512};
    bump(&flags, a);
    return mix(flags.low, flags.middle, flags.high);
}

CONSTANT f32 coefficients[2][3] = {{0.5f, -1.25f, 3}, {2, 1e-3f}};
DEVICE i16 primes[] = {2, 3, 5, 7, -11, 13};
struct Link {
    u8 weight;
    const Link* next;
    const i16* prime;
};
DEVICE Link last_links[2] = {{1, nullptr, primes + 4}, {2, nullptr, primes}};
DEVICE Link first_links[2] = {{3, last_links + 1, primes + 5}, {4, last_links, primes + 1}};
#pragma pack(push, 1)
DEVICE struct {
    u8 skew;
    const i16* prime;
} unaligned_pointer = {9, primes + 3};
#pragma pack(pop)
CASE(constant_table, f32, u32) { return coefficients[a % 2][b % 3] * primes[c % 6]; }
CASE(initialised_pointers, i32, u32) {
    i32 total = *unaligned_pointer.prime;
    for (const Link* link = first_links + a % 2; link; link = link->next) total += link->weight * *link->prime;
    return total;
}

NOINLINE i32 read_through(const i16* anywhere) { return *anywhere; }
CONSTANT i16 constant_shorts[] = {-1, 200};
CASE(generic_pointer, i32, u32) {
    i16 own[2] = {i16(b), i16(c)};
    return read_through((a % 3 == 0 ? own : a % 3 == 1 ? primes : constant_shorts) + b % 2);
}

struct alignas(16) Quad {
    f32 x, y, z, w;
};
NOINLINE Quad turned(const Quad* q) { return {q->w, q->x + q->y, q->z, -q->x}; }
CASE(vectors, u64, f32) {
    Quad quads[2] = {{a, b, c, 1}, {c, a, 2, b}};
    Quad q = turned(quads + (a < b));
    return mix(canon(q.x), canon(q.y), canon(q.z), canon(q.w));
}

CASE(dynamic_stack, u32, u32) {
    u32 count = a % 9 + 1, *words = (u32*)alloca(count * sizeof(u32));
    for (u32 i = 0; i < count; i++) words[i] = b * i + fibonacci(i % 3);
    return words[c % count];
}

CASE(mandelbrot, u32, u32) {
    f32 real = a % 300 / 100.0f - 2, imaginary = b % 200 / 100.0f - 1, x = 0, y = 0;
    u32 turns = 0;
    for (; turns < 40 && x * x + y * y < 4; turns++) {
        f32 next = x * x - y * y + real;
        y = 2 * x * y + imaginary, x = next;
    }
    return turns;
}
