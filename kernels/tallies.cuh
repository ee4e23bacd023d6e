// What a replicate reports. All sums are of integers, so blocks merge in any order to the
// same result. gpu_engine/backends/layout.py gives each Slot its offsets; -1 means unwanted.

namespace colony {

// A bin is a float's exponent and its first 7 mantissa bits, so no value is more than 2^-8
// (0.39%) from its bin's middle. Whole numbers under 256 have a bin each.
DEVICE Int histogram_bin(Real whole) {
  constexpr unsigned BITS_OF_128 = 0x43000000u;
  Real logarithmic = to_real(as_int((as_bits(whole) - BITS_OF_128) >> 16)) + 128.0f;
  return to_int(select(whole < 128.0f, whole, logarithmic));
}

struct Tallies {
  Counters counters;
  Wide record_stride;

  // Counts the replicates in which something is so.
  DEVICE void count(const Slot& slot, Mask happened, int row = 0) const {
    if (slot.counters >= 0) counters.count(slot.counters + row, happened);
  }

  // Counts an event in its class; the last class takes all later ones too.
  DEVICE void classify(const Slot& slot, Real event_class, Mask happened) const {
    if (slot.counters >= 0)
      counters.count_at(slot.counters, to_int(clamp(event_class, 0.0f, slot.rows - 1.0f)), happened);
  }

  DEVICE void amount(const Slot& slot, Real whole, int row) const {
    if (slot.counters >= 0) counters.add_moments(slot.counters + row, slot.rows, whole);
    if (slot.histogram >= 0)
      counters.count_at(slot.histogram + row * HISTOGRAM_BINS, histogram_bin(whole), !no_lanes());
    if (slot.records >= 0) counters.record((Wide)(slot.records + row) * record_stride, whole);
  }

  // One value per replicate, in steps of 1 / slot.scale.
  OUTLINED void measure(const Slot& slot, Real value, int row = 0) const {
    const Real scaled = clamp(value * slot.scale, 0.0f, LARGEST_AMOUNT), whole = floor(scaled);
    amount(slot, whole + one_if(scaled - whole >= 0.5f), row);
  }
};

}  // namespace colony
