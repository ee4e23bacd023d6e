// Adds the lanes of one vector to their design points' counters.

namespace colony {

template <class T, int N> struct Vector { typedef T Type __attribute__((vector_size(sizeof(T) * N))); };

template <class T, int N> DEVICE T sum_lanes(const typename Vector<T, N>::Type& lanes) {
  if constexpr (N == 2) {
    return lanes[0] + lanes[1];
  } else {
    union { typename Vector<T, N>::Type whole; typename Vector<T, N / 2>::Type half[2]; } split = {lanes};
    return sum_lanes<T, N / 2>(split.half[0] + split.half[1]);
  }
}

// Exact for whole numbers up to 2^24: sixteen squares still fit a double's 53 bits.
DEVICE Wide sum_squares(Real x) {
  typedef Vector<double, WIDTH / 2>::Type Doubles;
  union { Floats whole; Vector<float, WIDTH / 2>::Type half[2]; } split = {x.v};
#if defined(__AVX2__)  // g++ converts a generic vector in quarters
  Doubles low = X86(cvtps_pd)(split.half[0]), high = X86(cvtps_pd)(split.half[1]);
#else
  Doubles low = __builtin_convertvector(split.half[0], Doubles);
  Doubles high = __builtin_convertvector(split.half[1], Doubles);
#endif
  return (long long)sum_lanes<double, WIDTH / 2>(low * low + high * high);
}

// Events come to a few lanes, unpredictably. Queueing them and counting many vectors' worth in
// one loop saves a mispredicted branch for each.
struct EventQueue {
  static constexpr int CAPACITY = 32;
  Ints index[CAPACITY];
  unsigned lanes[CAPACITY];
  int length = 0;
};

struct Counters {
  EventQueue* queue;
  Wide* of_lane[WIDTH];  // each lane's design point
  float* records;        // the first lane's column
  Mask live;             // false in the lanes that pad the last vector
  bool one_point;

  template <class Visit> DEVICE void each(Mask m, Visit visit) const {
    for (unsigned left = lane_bits(m & live); left; left &= left - 1) visit(__builtin_ctz(left));
  }

  DEVICE void count(int index, Mask m) const {
    if (one_point) of_lane[0][index] += __builtin_popcount(lane_bits(m & live));
    else each(m, [&](int lane) { of_lane[lane][index]++; });
  }

  DEVICE void count_at(int first, Int offset, Mask m) const {
    const unsigned lanes = lane_bits(m & live);
    queue->index[queue->length] = first + offset.v;
    queue->lanes[queue->length] = lanes;
    queue->length += lanes != 0;
    if (queue->length == EventQueue::CAPACITY) flush();
  }

  __attribute__((noinline)) void flush() const {
    constexpr int PER_WORD = 64 / WIDTH;
    for (int first = 0; first < queue->length; first += PER_WORD) {
      Wide events = 0;
      for (int k = 0; k < PER_WORD && first + k < queue->length; k++)
        events |= (Wide)queue->lanes[first + k] << (k * WIDTH);
      for (; events; events &= events - 1) {
        const unsigned event = __builtin_ctzll(events), lane = event % WIDTH;
        of_lane[lane][queue->index[first + event / WIDTH][lane]]++;
      }
    }
    queue->length = 0;
  }

  DEVICE static void add(Wide* cell, int plane, Wide positive, Wide sum, unsigned __int128 squares) {
    cell[POSITIVE * plane] += positive;
    cell[SUM * plane] += sum;
    const Wide low = cell[SQUARES * plane] += (Wide)squares;
    const Wide carry = (Wide)(squares >> 64) + (low < (Wide)squares);
    if (__builtin_expect(carry != 0, 0)) cell[SQUARES_CARRY * plane] += carry;
  }

  // `value` is whole and at most 2^35.
  DEVICE void add_moments(int index, int plane, Real value) const {
    value = only_if(live, value);
    const Mask positive = value > 0.0f;
    if (!any_lane(positive)) return;
    if (one_point && !any_lane(value > 0x1p24f)) {
      add(of_lane[0] + index, plane, __builtin_popcount(lane_bits(positive)),
          sum_lanes<int, WIDTH>(to_int(value).v), sum_squares(value));
    } else {
      each(positive, [&](int lane) {
        const Wide x = (long long)value.v[lane];
        add(of_lane[lane] + index, plane, 1, x, (unsigned __int128)x * x);
      });
    }
  }

  DEVICE void record(Wide offset, Real value) const {
    __builtin_memcpy(records + offset, &value, sizeof(value));
  }
};

}  // namespace colony
