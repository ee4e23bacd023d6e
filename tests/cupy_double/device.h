// Lets a host compiler build CUDA source. runtime.cpp supplies the warps.

#include <stdio.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __CUDA_ARCH__ 800
#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define UNCHECKED __attribute__((no_sanitize_address))

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, blockDim;

enum WarpCall { VOTE, SHUFFLE, MATCH };
// Waits for the whole warp, then gives every lane's value.
const unsigned long long* exchange(WarpCall call, unsigned mask, unsigned long long value);
unsigned __ballot_sync(unsigned mask, bool predicate);
unsigned __match_any_sync(unsigned mask, unsigned long long value);
inline bool __any_sync(unsigned mask, bool predicate) { return __ballot_sync(mask, predicate); }
unsigned long long shuffle_down(unsigned mask, unsigned long long value, int distance);
template <class T> T __shfl_down_sync(unsigned mask, T value, int distance) {
  static_assert(std::is_integral<T>::value, "only integers are shuffled here");
  return (T)shuffle_down(mask, value, distance);
}

inline unsigned long long atomicAdd(unsigned long long* cell, unsigned long long x) {
  return (*cell += x) - x;
}
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __ffs(unsigned x) { return __builtin_ffs(x); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return (unsigned __int128)a * b >> 64;
}
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
inline float fmaf(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
inline float sqrtf(float x) { return __builtin_sqrtf(x); }
inline float floorf(float x) { return __builtin_floorf(x); }

// A parameter's type as NumPy would name it, after a * if it is a pointer.
template <class Parameter> UNCHECKED char* describe_type(char* out) {
  typedef std::remove_cv_t<std::remove_pointer_t<Parameter>> T;
  const char kind = std::is_class<T>::value ? 'V' : std::is_floating_point<T>::value ? 'f'
                    : std::is_signed<T>::value ? 'i' : 'u';
  return out + sprintf(out, "%s%c%d ", std::is_pointer<Parameter>::value ? "*" : "", kind, (int)sizeof(T));
}

template <class... Parameters> UNCHECKED void describe(void (*)(Parameters...), char* out) {
  ((out = describe_type<Parameters>(out)), ...);
}

template <class... Parameters, size_t... K>
UNCHECKED void unpack(void (*kernel)(Parameters...), void** arguments, std::index_sequence<K...>) {
  kernel(*(Parameters*)arguments[K]...);
}

template <class... Parameters> UNCHECKED void call(void (*kernel)(Parameters...), void** arguments) {
  unpack(kernel, arguments, std::index_sequence_for<Parameters...>());
}

#define EXPOSE(kernel)                                                              \
  extern "C" void describe_##kernel(char* out) { describe(kernel, out); }           \
  extern "C" UNCHECKED void call_##kernel(void** arguments) { call(kernel, arguments); }
