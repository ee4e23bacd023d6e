// For the kernels that models/user/tracing writes: NumPy's functions over their whole range,
// with its NaNs and infinities, and the counting of a model's faults.

namespace colony {

DEVICE Real infinity() { return as_real(0x7f800000u); }
DEVICE Real not_a_number() { return as_real(0x7fc00000u); }
DEVICE Real with_sign_of(Real size, Real x) { return as_real(as_bits(size) ^ (as_bits(x) & 0x80000000u)); }

DEVICE Real np_minimum(Real a, Real b) { return select((a < b) | !is_set(a), a, b); }
DEVICE Real np_maximum(Real a, Real b) { return select((a > b) | !is_set(a), a, b); }

// Halves go to the even neighbour.
DEVICE Real np_rint(Real x) {
  const Real size = abs(x);
  return select(size < 0x1p23f, with_sign_of((size + 0x1p23f) - 0x1p23f, x), x);
}

DEVICE Real np_exp(Real x) {
  const Exponential e = exponential(x);
  const Real usual = fma(e.power_of_two, e.excess, e.power_of_two);
  const Mask extreme = !(abs(x) <= 87.0f);
  if (!SELDOM(any_lane(extreme))) return usual;
  return select(extreme, select(x < 0.0f, 0.0f, x + infinity()), usual);
}

DEVICE Real np_expm1(Real x) { return select(abs(x) < 20.0f, expm1(x), np_exp(x) - 1.0f); }

DEVICE Real np_log(Real x) {
  const Mask usual = (x >= 0x1p-126f) & (x < infinity());
  if (!SELDOM(any_lane(!usual))) return log(x);
  return select(usual, log(x), select(x > 1.0f, x, select(x >= 0.0f, -infinity(), not_a_number())));
}

DEVICE Real np_log1p(Real x) { return select(abs(x) < 0.5f, log1p(x), np_log(1.0f + x)); }

// The rounded quotient can be one too high, which the exact remainder shows.
DEVICE Real np_floor_divide(Real a, Real b) {
  const Real whole = floor(a / b), left = select(whole == 0.0f, a, fma(-whole, b, a));
  return whole - one_if(with_sign_of(left, b) < 0.0f);
}

DEVICE Real np_remainder(Real a, Real b) {
  const Real whole = np_floor_divide(a, b);
  return select(whole == 0.0f, a, fma(-whole, b, a));
}

// A small whole power is found by multiplying, so that whole numbers stay exact.
OUTLINED Real np_power(Real base, Real exponent) {
  const Mask is_whole = floor(exponent) == exponent, multiplied = is_whole & (abs(exponent) <= 64.0f);
  Real result = np_exp(exponent * np_log(abs(base)));
  const Mask is_odd = floor(0.5f * exponent) != 0.5f * exponent;
  result = select(base < 0.0f, select(is_whole, select(is_odd, -result, result), not_a_number()), result);
  if (any_lane(multiplied)) {
    Real product = 1.0f, square = base;
    for (Real left = only_if(multiplied, abs(exponent)); any_lane(left > 0.0f); square = square * square) {
      const Real half = floor(0.5f * left);
      product = select(left != half + half, product * square, product);
      left = half;
    }
    result = select(multiplied, select(exponent < 0.0f, 1.0f / product, product), result);
  }
  return select(base == 1.0f, 1.0f, result);
}

// sin(x + quarters pi / 2), by Taylor series about the nearest quarter turn.
OUTLINED Real shifted_sine(Real x, float quarters) {
  const Real turns = np_rint(x * 0.636619772f);
  const Real r = fma(turns, -7.54978995e-8f, fma(turns, -4.83751297e-4f, fma(turns, -1.5703125f, x))), square = r * r;
  const Real sine = r * polynomial(square, 1.0f, -1.0f / 6, 1.0f / 120, -1.0f / 5040, 1.0f / 362880);
  const Real cosine = polynomial(square, 1.0f, -0.5f, 1.0f / 24, -1.0f / 720, 1.0f / 40320);
  const Real quarter = turns + quarters - 4.0f * floor(0.25f * (turns + quarters));
  const Real size = select((quarter == 1.0f) | (quarter == 3.0f), cosine, sine);
  return select(quarter >= 2.0f, -size, size);
}

DEVICE Real np_sin(Real x) { return shifted_sine(x, 0.0f); }
DEVICE Real np_cos(Real x) { return shifted_sine(x, 1.0f); }

// Halving the angle twice leaves a short series.
OUTLINED Real np_arctan(Real x) {
  const Mask steep = abs(x) > 1.0f;
  Real t = select(steep, 1.0f / abs(x), abs(x));
  for (int k = 0; k < 2; k++) t = t / (1.0f + sqrt(fma(t, t, 1.0f)));
  const Real angle = 4.0f * t * polynomial(t * t, 1.0f, -1.0f / 3, 1.0f / 5, -1.0f / 7, 1.0f / 9);
  return with_sign_of(select(steep, 0.25f * TWO_PI - angle, angle), x);
}

// Which of the things that can go wrong in a model have done so in a replicate.
template <int COUNT> struct Faults {
  Stored<Mask> happened[COUNT + 1], has_had_nan;

  DEVICE void clear() {
    for (int k = 0; k < COUNT; k++) happened[k] = no_lanes();
    has_had_nan = no_lanes();
  }

  // Only a replicate's first NaN is noted, since it spreads.
  OUTLINED void note_nan(Real x, int fault) {
    happened[fault] = happened[fault] | but_not(!is_set(x), has_had_nan);
    has_had_nan = has_had_nan | !is_set(x);
  }

  DEVICE void watch(Real x, int fault) {
    if (SELDOM(any_lane(!is_set(x)))) note_nan(x, fault);
  }

  // A constant too large for a float has become the largest one. Dividing by 0 is no overflow.
  DEVICE void watch_size(Real x, Real a, Real b, int fault) {
    const float largest = 0x1.fffffep127f;
    const Mask reaches = (abs(x) >= largest) | (abs(a) == largest) | (abs(b) == largest);
    if (!SELDOM(any_lane(reaches))) return;
    const Mask are_ordinary = (abs(a) <= largest) & (abs(b) <= largest) & (a != 0.0f) & (b != 0.0f);
    happened[fault] = happened[fault] | (reaches & are_ordinary);
  }

  OUTLINED Real mended(Real x, bool is_whole, Real low, Real high, Real slack, int nan_fault, int fault) {
    note_nan(x, nan_fault);
    const Real allowed = clamp(value_or(is_whole ? np_rint(x) : x, 0.0f), low, high);
    happened[fault] = happened[fault] | (abs(allowed - x) > slack);
    return select(allowed == x, x, allowed);
  }

  DEVICE Real within(Real x, bool is_whole, Real low, Real high, Real slack, int nan_fault, int fault) {
    Mask passes = (x >= low) & (x <= high);
    if (is_whole) passes = passes & (floor(x) == x);
    return SELDOM(any_lane(!passes)) ? mended(x, is_whole, low, high, slack, nan_fault, fault) : x;
  }

  template <class Run> DEVICE void tally(const Run& run) const {
    for (int k = 0; k < COUNT; k++) if (any_lane(happened[k])) run.tally.count(run.slots.faults, happened[k], k);
  }
};

}  // namespace colony
