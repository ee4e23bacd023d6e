// Runs decoded PTX, a warp at a time. meanings.py writes a case for each distinct instruction.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <vector>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;

constexpr int LANES = 32;
constexpr u32 WHOLE_WARP = ~0u;
enum Register { DISCARDED, THREAD_INDEX, BLOCK_INDEX, BLOCK_SIZE, LOCAL_MEMORY };
enum Access : u8 { READ = 0, WRITTEN = 1, READ_AS_CONSTANT = 2 };

// `offset` is that of an address, or the target of a branch. Operands are registers.
struct Instruction { s64 meaning, guard, negated, needs_warp, offset, operand[8]; };
// An argument of the kernel. `accesses` has an entry for each of its 4-byte words.
struct Region { u64 first, bytes; u8* accesses; u64 moved; };

static inline float flushed(float x) { return std::fabs(x) < 0x1p-126f ? std::copysign(0.0f, x) : x; }
static inline float as_f32(u64 x) { return __builtin_bit_cast(float, (u32)x); }
static inline double as_f64(u64 x) { return __builtin_bit_cast(double, x); }
static inline u64 bits_of(float x) { return x != x ? 0x7fffffffu : __builtin_bit_cast(u32, x); }
static inline u64 bits_of(double x) { return __builtin_bit_cast(u64, x); }

// Unlike C's, these put -0 below +0.
template <class T> T least(T a, T b) { return a != a || b < a || (b == a && std::signbit(b)) ? b : a; }
template <class T> T greatest(T a, T b) { return -least(-a, -b); }

template <class T> T saturated(double x, double low, double high, T top) {
  return x != x ? 0 : x <= low ? (T)low : x >= high ? top : (T)x;
}

static u32 reversed(u32 x) {
  u32 result = 0;
  for (int k = 0; k < 32; k++) result |= (x >> k & 1) << (31 - k);
  return result;
}

static u64 with_field(u64 field, u64 into, u32 first, u32 length) {
  const u64 mask = (length > 63 ? ~0ull : (1ull << length) - 1) << first;
  return (into & ~mask) | (field << first & mask);
}

static u32 permuted(u64 bytes, u32 choice) {
  u32 result = 0;
  for (int k = 0; k < 4; k++, choice >>= 4) {
    const u8 byte = bytes >> (choice & 7) * 8;
    result |= (choice & 8 ? (byte >> 7) * 255u : byte) << 8 * k;
  }
  return result;
}

struct Memory {
  Region *regions, *end, *recent;
  u64 last_address;  // neighbouring lanes that name one address share one transfer

  template <class T> T& at(u64 address, Access access) {
    if (address % sizeof(T)) throw "misaligned access";
    auto holds = [&](const Region& own) { return address >= own.first && address + sizeof(T) <= own.first + own.bytes; };
    if (!holds(*recent) && (recent = std::find_if(regions, end, holds)) == end) throw "access outside every array";
    if ((recent->accesses[(address - recent->first) / 4] |= access) == (WRITTEN | READ_AS_CONSTANT))
      throw "a word that this launch writes is read through the read-only cache";
    if (address != last_address) recent->moved += std::max(sizeof(T), sizeof(u32));  // a flag takes a word
    last_address = address;
    return *(T*)address;
  }
};

#define EACH for (int lane = 0; lane < LANES; lane++) if (on >> lane & 1)
#define OF(k, which_lane) registers[instruction.operand[k]][which_lane]
#define V(k) OF(k, lane)

static void run_warp(const Instruction* code, u64 (*registers)[LANES], u32 alive, Memory& memory, u64* executed, int& place) {
  u32 active = alive, waiting = 0;
  int next[LANES];
  for (place = 0; alive;) {
    const Instruction& instruction = code[place];
    u32 on = active, jump = 0;
    if (instruction.guard)
      for (int lane = 0; lane < LANES; lane++) on &= ~((~(registers[instruction.guard][lane] ^ instruction.negated) & 1) << lane);
    const bool waits = instruction.needs_warp && active != alive;
    if (!waits) {
      if (instruction.needs_warp && on && on != WHOLE_WARP) throw "a warp operation without the whole warp";
      executed[place]++;
      memory.last_address = 0;
      u64 exchanged[LANES];
      if (on) switch (instruction.meaning) {
        MEANINGS
      }
      if (active == alive && (!jump || jump == active)) {
        place = jump ? instruction.offset : place + 1;
        continue;
      }
    }
    // The lanes have parted. Those furthest behind run next; those at a warp operation wait.
    for (int lane = 0; lane < LANES; lane++)
      if (active >> lane & 1) next[lane] = waits ? place : jump >> lane & 1 ? instruction.offset : place + 1;
    waiting = waits ? waiting | active : waiting & ~active;
    if (!alive) return;
    if (!(on = alive & ~waiting)) throw "lanes wait at different warp operations";
    place = INT32_MAX;
    EACH place = std::min(place, next[lane]);
    active = 0;
    on = alive;
    EACH active |= (u32)(next[lane] == place) << lane;
  }
}

// Gives null, or what went wrong at the instruction in `place`.
extern "C" const char* launch(const Instruction* code, int register_count, const u64* initial, int blocks, int threads,
                              Region* regions, int region_count, u64* executed, int* place) {
  std::vector<u64> file(LANES * register_count);
  auto registers = (u64(*)[LANES])file.data();
  Memory memory = {regions, regions + region_count, regions, 0};
  const Region& local = regions[region_count - 1];
  try {
    for (int block = blocks - 1; block >= 0; block--) {  // backwards, since no order is promised
      for (int first = 0; first < threads; first += LANES) {
        for (int k = 0; k < register_count; k++) std::fill_n(registers[k], LANES, initial[k]);
        for (int lane = 0; lane < LANES; lane++) registers[THREAD_INDEX][lane] = first + lane;
        for (int lane = 0; lane < LANES; lane++) registers[LOCAL_MEMORY][lane] = local.first + lane * (local.bytes / LANES);
        std::fill_n(registers[BLOCK_INDEX], LANES, block);
        std::fill_n(registers[BLOCK_SIZE], LANES, threads);
        run_warp(code, registers, threads - first >= LANES ? WHOLE_WARP : (1u << (threads - first)) - 1, memory, executed, *place);
      }
    }
  } catch (const char* why) {
    return why;
  }
  return nullptr;
}
