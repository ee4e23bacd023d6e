// Runs a kernel thread by thread. The 32 threads of a warp are coroutines that take turns
// between warp-wide calls. The compiler reports every load and store of the kernel to check().

#include <stddef.h>
#include <ucontext.h>

#include "device.h"

Index threadIdx, blockIdx, blockDim;
extern "C" char __ehdr_start, _end;  // this library's own constants and variables

namespace {

constexpr int LANES = 32;
typedef unsigned long long Wide;
struct Region { const char* start; size_t bytes; };

alignas(64) char stacks[LANES][1 << 16];
void* resume_at[LANES][5];
void* launcher[5];
bool started[LANES];
int lane, finished, round_;
Wide values[2][LANES];
WarpCall expected_call;
unsigned votes[2];

void (*kernel)(void**);
void** arguments;
const Region* regions;
int region_count;
const char* failure;

__attribute__((noinline, noreturn)) void jump(void** target) { __builtin_longjmp(target, 1); }

__attribute__((noreturn)) void fail(const char* why) {
  failure = why;
  jump(launcher);
}

void thread_main();

__attribute__((noreturn)) void enter(int next) {
  threadIdx.x += next - lane;
  lane = next;
  if (started[lane]) jump(resume_at[lane]);
  started[lane] = true;
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stacks[lane];
  context.uc_stack.ss_size = sizeof(stacks[lane]);
  makecontext(&context, thread_main, 0);
  setcontext(&context);
  __builtin_unreachable();
}

void thread_main() {
  kernel(arguments);
  if (lane != finished++) fail("a thread left while its warp waited for it");
  if (finished == LANES) jump(launcher);
  enter(lane + 1);
}

inline void check(const char* address, size_t bytes) {
  if (address >= &__ehdr_start && address < &_end) return;
  for (int k = 0; k < region_count; k++)
    if (address >= regions[k].start && address + bytes <= regions[k].start + regions[k].bytes) {
      if (bytes <= 8 && (size_t)address % bytes) fail("misaligned address");
      return;
    }
  fail("access out of bounds");
}

__attribute__((noinline)) void run_warp(unsigned first_thread) {
  for (bool& flag : started) flag = false;
  lane = finished = round_ = 0;
  threadIdx.x = first_thread;
  if (!__builtin_setjmp(launcher)) enter(0);
}

int own_half;  // of the double buffers, for the thread that has just resumed

}  // namespace

__attribute__((noinline)) const Wide* exchange(WarpCall call, unsigned mask, Wide value) {
  if (mask != 0xffffffffu || finished) fail("a warp-wide call without the whole warp");
  if (lane == 0) {
    round_++;
    expected_call = call;
    votes[round_ % 2] = 0;
  }
  if (call != expected_call) fail("threads of a warp reached different warp-wide calls");
  const volatile int half = round_ % 2;
  values[half][lane] = value;
  votes[half] |= (unsigned)(value != 0) << lane;
  if (!__builtin_setjmp(resume_at[lane])) enter((lane + 1) % LANES);
  own_half = half;
  return values[half];
}

unsigned __ballot_sync(unsigned mask, bool predicate) {
  exchange(VOTE, mask, predicate);
  return votes[own_half];
}

unsigned __match_any_sync(unsigned mask, Wide value) {
  const Wide* all = exchange(MATCH, mask, value);
  unsigned same = 0;
  for (int k = 0; k < LANES; k++) same |= (unsigned)(all[k] == value) << k;
  return same;
}

Wide shuffle_down(unsigned mask, Wide value, int distance) {
  const Wide* all = exchange(SHUFFLE, mask, value);
  return lane + distance < LANES ? all[lane + distance] : value;
}

extern "C" {

#define CHECKS(bytes)                                                           \
  void __asan_load##bytes##_noabort(const char* at) { check(at, bytes); }       \
  void __asan_store##bytes##_noabort(const char* at) { check(at, bytes); }
CHECKS(1) CHECKS(2) CHECKS(4) CHECKS(8) CHECKS(16)
void __asan_loadN_noabort(const char* at, size_t bytes) { check(at, bytes); }
void __asan_storeN_noabort(const char* at, size_t bytes) { check(at, bytes); }
void __asan_handle_no_return() {}

// Gives null, or what went wrong.
const char* launch(void (*entry)(void**), unsigned blocks, unsigned threads, void** given,
                   const Region* allowed, int allowed_count) {
  kernel = entry;
  arguments = given;
  regions = allowed;
  region_count = allowed_count;
  failure = nullptr;
  blockDim.x = threads;
  for (blockIdx.x = 0; blockIdx.x < blocks && !failure; blockIdx.x++) {
    if (threads == 1) {  // a lone thread, as long as it makes no warp-wide call
      for (bool& flag : started) flag = false;
      lane = finished = LANES - 1;
      threadIdx.x = 0;
      if (!__builtin_setjmp(launcher)) enter(lane);
    } else if (threads % LANES) {
      return "a thread block of part of a warp";
    } else {
      for (unsigned first = 0; first < threads && !failure; first += LANES) run_warp(first);
    }
  }
  return failure;
}

}
