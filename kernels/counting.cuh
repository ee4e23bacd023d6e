// What a counter would find, as against the pairs that are there. See docs/forecasting.md.

#if HAS_COUNT_ERROR
namespace colony::counting {

constexpr unsigned PURPOSE = 255;

// How much a colony's errors and shocks are scaled, relative to those of one of 1,000 pairs.
DEVICE Real size_scale(const Parameters& p, Real pairs) { return exp(-p.size_damping * log(fma(pairs, 0.001f, 0.001f))); }

// `roughness(i)` multiplies the variance of a site's own error.
template <class Run, class Roughness> DEVICE void count(const Run& run, int census, int row, Roughness roughness) {
  const Parameters& p = run.parameters;
  const Stream stream = run.stream(census, 0, PURPOSE);
  const Real shared = exp(p.shared_count_error * normal(stream.block().word[0]));
  const Real half_error = 0.5f * value_or(p.count_error, 0.0f);
  Real total = 0.0f;
  Block block;
  for (int i = 0; i < run.sites; i++) {
    if (i % 4 == 0) block = stream.block(1u + i / 4);
    else block = {{block.word[1], block.word[2], block.word[3], 0u}};
    const Real pairs = run.site[i].pairs;
    // The error is normal on the square root, so that a count can be 0.
    const Real root = max(0.0f, fma(half_error * size_scale(p, pairs) * sqrt(roughness(i)), normal(block.word[0]), 1.0f));
    const Real found = min(pairs * shared * (root * root), LARGEST_COLONY), whole = floor(found);
    const Real counted = whole + one_if(found - whole >= 0.5f);
    run.tally.amount(run.slots.counted_pairs, counted, row * run.sites + i);
    total += counted;
  }
  run.tally.amount(run.slots.counted_total, total, row);
}

}  // namespace colony::counting
#endif
