// Normal, Poisson, binomial and multinomial draws, exact in distribution up to float rounding.
// Counts are whole numbers held in Reals, which is exact up to 2^24.
//
// A count sampler takes one positive uniform, which settles a small mean, and a stream that it
// reads only for a large one. So four small draws can share one block. A lane that is not
// `wanted` gets 0.

namespace colony {

// The normal quantile of a tail probability over 1 - 2 tail, given w = -log(4 tail (1 - tail)).
DEVICE Real quantile_slope(Real w) {
  // Chebyshev interpolants of quantile / (1 - 2 tail), in the variables of Giles (2011):
  // w on [0, 6], and sqrt(w) on [sqrt(6), 4.65].
  Real slope = polynomial(w - 3.0f, 2.29603512f, 3.41718795e-1f, -8.11520200e-3f, -1.18520970e-3f,
                          2.76238896e-4f, -1.69127683e-5f, -2.62990376e-6f, 4.77274039e-7f,
                          -8.13748391e-9f);
  Mask far = w > 6.0f;
  if (SELDOM(any_lane(far))) {
    Real far_slope = polynomial(sqrt(abs(w)) - 3.5f, 4.71708816f, 1.42463174f, 4.66006702e-3f,
                                -2.88949742e-3f, 1.43246766e-3f, -1.03049599e-3f, 7.87356806e-4f,
                                -2.69541237e-4f);
    slope = select(far, far_slope, slope);
  }
  return slope;
}

// By inversion; reaches 6.3 standard deviations.
DEVICE Real normal(Bits word) {
  Real tail = 0.5f * positive_uniform(word);
  return as_real(as_bits(quantile_slope(-log(4.0f * tail * (1.0f - tail))) * fma(tail, -2.0f, 1.0f)) ^ (word << 31));
}

// From the top 24 bits alone, in fewer operations; reaches 5.4 standard deviations.
DEVICE Real short_normal(Bits word) {
  Real centred = fma(to_real(as_int(word >> 8)), 0x1p-23f, 0x1p-24f - 1.0f);  // exact, in (-1, 1)
  return centred * quantile_slope(-log(fma(-centred, centred, 1.0f)));
}

struct NormalPair { Real first, second; };

// Two independent ones for little more than the cost of one (Box & Muller 1958); they reach 6.6
// standard deviations. The angle covers half a turn, and a spare bit chooses which half.
DEVICE NormalPair normal_pair(Bits for_radius, Bits for_angle) {
  const Real radius = as_real(as_bits(sqrt(-2.0f * log(positive_uniform(for_radius)))) ^ (for_radius << 31));
  const Real half_turns = to_real(as_int(for_angle)) * 0x1p-32f, square = half_turns * half_turns;
  // Chebyshev interpolants of cos(pi x) and sin(pi x) / x on |x| <= 1/2.
  return {radius * polynomial(square, 0.999999953f, -4.93479283f, 4.05841135f, -1.33187657f, 0.219689611f),
          (radius * half_turns) * polynomial(square, 3.14159264f, -5.16771008f, 2.55007752f, -0.598291286f, 0.0776576603f)};
}

// Up with a chance equal to the fraction. floor(x + u) would be biased where x is large.
DEVICE Real round_at_random(Real x, Real u) {
  Real whole = floor(x);
  return count_if(u < x - whole, whole);
}

// Means below this are drawn by inversion; the rejection methods hold from 10 up.
constexpr float REJECTION_FROM = 10.0f;

// A count with a small mean and P(k) / P(k - 1) = rise / k - fall. Setting one up costs more
// than a draw, so a loop that draws from one distribution should make it once.
struct SmallCount { Real chance_of_none, chance_of_some, rise, fall; };

DEVICE SmallCount small_count(Real log_chance_of_none, Real rise, Real fall) {
  return {exp(log_chance_of_none), -expm1(log_chance_of_none), rise, fall};
}

// Subtracting terms from the tail leaves errors of up to 1e-6 of where it began. Below this share
// of that, the tail is summed afresh.
constexpr float FAR_TAIL = 0x1p-10f;

OUTLINED Real invert_far_tail(const SmallCount& distribution, Mask wanted, Real u) {
  const Real refresh_at = distribution.chance_of_some * (2 * FAR_TAIL);
  const Real negligible = distribution.chance_of_some * 0x1p-40f;
  auto next = [&](Real chance, float k) INLINED {
    return chance * max(0.0f, fma(distribution.rise, 1.0f / k, -distribution.fall));
  };
  Real chance = only_if(wanted, distribution.chance_of_none), tail = distribution.chance_of_some;
  Real far_tail = 0.0f;
  for (float k = 1.0f; any_lane(chance > 0.0f); k += 1.0f) {
    chance = next(chance, k);
    chance = only_if(chance > negligible, chance);
    far_tail += only_if(tail < refresh_at, chance);
    tail -= chance;
  }

  chance = distribution.chance_of_none;
  tail = distribution.chance_of_some;
  Real count = 0.0f;
  for (float k = 1.0f; any_lane(wanted); k += 1.0f) {
    count += one_if(wanted);
    chance = only_if(wanted, next(chance, k));
    tail = select((tail >= refresh_at) & (tail - chance < refresh_at), far_tail, tail - chance);
    wanted = wanted & (u < tail) & (chance > negligible);
  }
  return count;
}

// Inversion. It walks the upper tail, where floats are dense, so a chance of 1e-7 of any
// event at all is drawn at its true rate.
DEVICE Real invert(const SmallCount& distribution, Mask wanted, Real u) {
  Real chance = distribution.chance_of_none, tail = distribution.chance_of_some;
  const Mask far = wanted & (u < tail * FAR_TAIL);
  Real count = any_lane(far) ? invert_far_tail(distribution, far, u) : 0.0f;
  Mask climbing = wanted & !far & (u < tail);
  // Four terms to a branch, because the last branch is seldom predicted.
  for (float k = 0.0f; any_lane(climbing); k += 4.0f) {
    chance = only_if(climbing, chance);
    UNROLL for (int term = 1; term <= 4; term++) {
      count += one_if(climbing);
      chance *= fma(distribution.rise, 1.0f / (k + term), -distribution.fall);
      tail -= chance;
      climbing = climbing & (u < tail) & (chance > 0.0f);
    }
  }
  return count;
}

// log of the Poisson probability of k, less log(sqrt((k + 1) / (2 pi)) / mean). Written as
// deviance and Stirling error (Loader 2000), since k log(mean) - mean - log(k!) loses every
// digit in floats. It is taken at k + 1 so that 0 is no special case. `gap` is k - mean.
DEVICE Real poisson_log_shape(Real k, Real mean, Real gap) {
  Real x = k + 1.0f, excess = gap + 1.0f;
  Real s = excess / (x + mean);
  Real deviance = fma(excess, s, x * twice_atanh_excess(s));
  Mask far = abs(s) > ATANH_RANGE;
  if (any_lane(far)) deviance = select(far, fma(x, log(x / mean), -excess), deviance);
  Real inverse = 1.0f / x;
  Real stirling = inverse * polynomial(inverse * inverse, 1.0f / 12, -1.0f / 360, 1.0f / 1260, -1.0f / 1680);
  // The series is too coarse at 1, where the error is 1 - log(2 pi) / 2.
  return -deviance - select(x == 1.0f, 0.0810614668f, stirling);
}

// The hat of Hoermann's transformed rejection, whose constants are from his two 1993 papers.
struct Hat {
  Real a, b;
  Real whole, fraction;  // the centre, split so that a large mean costs the draw no precision
  Real scale, squeeze, highest;
};

// `accepts(k, height)` says whether the density at k reaches `height`.
template <class Accepts>
DEVICE Real transformed_rejection(const Hat& hat, Mask pending, const Stream& stream, Accepts accepts) {
  Real count = 0.0f;
  Block block;
  for (unsigned attempt = 0; any_lane(pending); attempt++) {
    if (attempt % 2 == 0) block = stream.block(attempt / 2 + 1);  // block 0 is the caller's
    else block = {{block.word[2], block.word[3], 0u, 0u}};
    Real u = uniform(block.word[0]) - 0.5f + 0x1p-25f;  // strictly inside (-1/2, 1/2)
    Real v = positive_uniform(block.word[1]);
    Real edge = 0.5f - abs(u), inverse_edge = 1.0f / edge;
    Real stretch = hat.a * inverse_edge;
    Real k = hat.whole + floor(fma(fma(stretch, 2.0f, hat.b), u, hat.fraction));
    Mask possible = pending & (k >= 0.0f) & (k <= hat.highest);
    Mask accepted = possible & (edge >= 0.07f) & (v <= hat.squeeze);
    if (any_lane(possible & !accepted)) {
      Real height = v * hat.scale / fma(stretch, inverse_edge, hat.b);
      accepted = accepted | (possible & accepts(select(possible, k, hat.whole), height));
    }
    count = select(accepted, k, count);
    pending = pending & !accepted;
  }
  return count;
}

// Algorithm PTRS.
OUTLINED Real large_poisson(Real mean, Mask wanted, const Stream& stream) {
  mean = select(wanted, mean, REJECTION_FROM);
  Hat hat;
  hat.b = fma(sqrt(mean), 2.53f, 0.931f);
  hat.a = fma(hat.b, 0.02483f, -0.059f);
  hat.whole = floor(mean);
  hat.fraction = mean - hat.whole + 0.43f;
  hat.scale = (1.1239f + 1.1328f / (hat.b - 3.4f)) * mean;
  hat.squeeze = 0.9277f - 3.6224f / (hat.b - 2.0f);
  hat.highest = 0x1p60f;
  return transformed_rejection(hat, wanted, stream, [&](Real k, Real height) INLINED {
    return 0.5f * log(height * height * TWO_PI / (k + 1.0f)) <= poisson_log_shape(k, mean, k - mean);
  });
}

// For a mean from 0 to 1.6e7. Above it, up to 2^50, the draw is rounded as floats are.
struct Poisson {
  Real mean;
  SmallCount small;

  DEVICE explicit Poisson(Real mean) : mean(min(mean, 0x1p50f)), small(small_count(-mean, mean, 0.0f)) {}

  DEVICE Mask is_inverted() const { return mean < REJECTION_FROM; }

  DEVICE Real draw(Real u, const Stream& stream, Mask wanted = !no_lanes()) const {
    const Mask large = wanted & (mean >= REJECTION_FROM);
    Real count = invert(small, wanted & !large, u);
    if (any_lane(large)) count += large_poisson(mean, large, stream);
    return count;
  }
};

// Algorithm BTRS, for p <= 1/2. A binomial is proportional to the product of two Poissons,
// one for the successes and one for the failures.
OUTLINED Real large_binomial(Real trials, Real p, Mask wanted, const Stream& stream) {
  trials = select(wanted, trials, 2 * REJECTION_FROM);
  p = select(wanted, p, 0.5f);
  const Real mean = trials * p, failures = trials - mean;
  const Real spread = sqrt(mean * (1.0f - p));
  Hat hat;
  hat.b = fma(spread, 2.53f, 1.15f);
  hat.a = fma(hat.b, 0.0248f, fma(p, 0.01f, -0.0873f));
  hat.whole = floor(mean);
  hat.fraction = mean - hat.whole + 0.5f;
  const Real inverse_b = 1.0f / hat.b;
  hat.scale = fma(inverse_b, 5.1f, 2.83f) * spread;
  hat.squeeze = fma(inverse_b, -4.2f, 0.92f);
  hat.highest = trials;

  auto log_shape = [&](Real k) INLINED {
    return poisson_log_shape(k, mean, k - mean) + poisson_log_shape(trials - k, failures, mean - k);
  };
  auto weight = [&](Real k) INLINED { return (k + 1.0f) * (trials - k + 1.0f); };
  const Real mode = floor(mean + p), mode_shape = log_shape(mode), mode_weight = weight(mode);
  return transformed_rejection(hat, wanted, stream, [&](Real k, Real height) INLINED {
    return 0.5f * log(height * height * mode_weight / weight(k)) <= log_shape(k) - mode_shape;
  });
}

// For 0 to 2^24 trials and any p from 0 to 1.
struct Binomial {
  Real trials, p, rarer;
  SmallCount small;

  DEVICE Binomial(Real trials, Real p) : trials(trials), p(p), rarer(min(p, 1.0f - p)) {
    const Real odds = rarer / (1.0f - rarer);
    small = small_count(trials * log1p(-rarer), (trials + 1.0f) * odds, odds);
  }

  DEVICE Mask is_inverted() const { return (trials * p < REJECTION_FROM) & (p <= 0.5f); }

  DEVICE Real draw(Real u, const Stream& stream, Mask wanted = !no_lanes()) const {
    const Mask large = wanted & (trials * rarer >= REJECTION_FROM);
    Real count = min(trials, invert(small, wanted & !large, u));
    if (any_lane(large)) count += large_binomial(trials, rarer, large, stream);
    return select(wanted & (p > 0.5f), trials - count, count);
  }
};

// Numbered counts from one stream, four to a block. A count depends only on its own number,
// so any can be skipped.
struct Counts {
  Stream stream;
  Block block = {{0u, 0u, 0u, 0u}};
  int block_number = -1;

  DEVICE explicit Counts(const Stream& stream) : stream(stream) {}

  DEVICE Bits word_for(int k) {
    if (k / 4 != block_number) block = stream.part(block_number = k / 4).block();
    const Bits* word = block.word;
    return k & 2 ? (k & 1 ? word[3] : word[2]) : (k & 1 ? word[1] : word[0]);
  }

  DEVICE Real uniform_for(int k) { return positive_uniform(word_for(k)); }

  OUTLINED Real poisson(int k, Real mean) {
    if (!any_lane(mean > 0.0f)) return 0.0f;
    if (all_lanes(mean >= REJECTION_FROM)) return large_poisson(min(mean, 0x1p50f), !no_lanes(), stream.part(k));
    return Poisson(mean).draw(uniform_for(k), stream.part(k));
  }

  OUTLINED Real binomial(int k, Real trials, Real p) {
    if (!any_lane((trials > 0.0f) & (p > 0.0f) & (p < 1.0f))) return only_if(p >= 1.0f, trials);
    const Real rarer = min(p, 1.0f - p);
    if (all_lanes(trials * rarer >= REJECTION_FROM)) {  // which spares setting up an inversion
      const Real count = large_binomial(trials, rarer, !no_lanes(), stream.part(k));
      return select(p > 0.5f, trials - count, count);
    }
    return Binomial(trials, p).draw(uniform_for(k), stream.part(k));
  }

  // The next category of a multinomial. `weight_left` includes this category's own weight.
  DEVICE Real take(int k, Real& trials_left, Real weight, Real weight_left) {
    const Real count = binomial(k, trials_left, min(1.0f, ratio(weight, weight_left)));
    trials_left -= count;
    return count;
  }
};

// For many draws from one distribution: its first tail probabilities settle most of them with
// no loop.
template <int TERMS> struct Tails {
  Real tail[TERMS];

  // `draw_in_full(rest)` serves the lanes beyond the table or in the far tail, as it does
  // any with u = 0.
  template <class Draw> DEVICE Real draw(Real u, Mask wanted, Draw draw_in_full) const {
    Real count = 0.0f;
    UNROLL for (int k = 0; k < TERMS - 1; k++) count = select(u < tail[k], k + 1.0f, count);
    const Mask rest = wanted & (u <= max(tail[TERMS - 1], FAR_TAIL));
    if (SELDOM(any_lane(rest))) count = select(rest, draw_in_full(rest), count);
    return only_if(wanted, count);
  }
};

// The same, as it is kept from year to year.
template <int TERMS> struct Tabulated {
  Stored<Real> tails[TERMS];

  template <class Distribution> DEVICE void fill(const Distribution& distribution) {
    const SmallCount& small = distribution.small;
    Real chance = small.chance_of_none, tail = small.chance_of_some;
    for (int k = 0; k < TERMS; k++) {
      tails[k] = select(distribution.is_inverted(), tail, 2.0f);
      chance *= fma(small.rise, 1.0f / (k + 1), -small.fall);
      tail -= chance;
    }
  }

  DEVICE Tails<TERMS> loaded() const {
    Tails<TERMS> copy;
    UNROLL for (int k = 0; k < TERMS; k++) copy.tail[k] = tails[k];
    return copy;
  }

  template <class Draw> DEVICE Real draw(Real u, Mask wanted, Draw draw_in_full) const { return loaded().draw(u, wanted, draw_in_full); }
};

}  // namespace colony
