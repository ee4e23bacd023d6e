// The beta and gamma values at a normal score, for rates that a copula joins.
//
// The density of the logit is summed by Simpson's rule, on a grid that is fine at the mode and
// coarse in the tails. That needs no special functions, and serves all shapes alike.

namespace colony::continuous {

// The chance of a standard normal under z, to 1e-7 (Abramowitz & Stegun 26.2.17).
DEVICE Real normal_below(Real z) {
  const Real t = 1.0f / fma(abs(z), 0.2316419f, 1.0f);
  const Real tail = 0.398942280f * exp(-0.5f * z * z) * t * polynomial(t, 0.319381530f, -0.356563782f, 1.781477937f, -1.821255978f, 1.330274429f);
  return select(z < 0.0f, tail, 1.0f - tail);
}

DEVICE Real asinh(Real x) { return log(x + sqrt(fma(x, x, 1.0f))); }

// How far the logit of a beta lies from that of its mean, which is at most 1/2. `a` is its first shape.
OUTLINED Real logit_shift(Real a, Real mean, Real z) {
  constexpr int CELLS = 32;
  const Real b = a * (1.0f - mean) / mean, spread = min(sqrt(1.0f / a + 1.0f / b), 1.0f);
  // The shift is spread sinh(y). At these ends of y the density is under e^-15 of its top.
  const Real first = -asinh(6.0f + 15.0f / (a * spread));
  const Real width = (asinh(6.0f + 15.0f / (b * spread)) - first) * (1.0f / CELLS);
  auto density = [&](float cell) INLINED {
    const Real growth = exp(fma(width, cell, first)), decay = 1.0f / growth;
    const Real shift = 0.5f * spread * (growth - decay), held = min(shift, 60.0f);
    const Real fall = (log1p(mean * expm1(held)) + (shift - held)) / mean - shift;
    return exp(-a * max(fall, 0.0f)) * (growth + decay);
  };

  // The first pass finds the whole mass, and the second the cell in which its share ends.
  Real wanted = 0.0f, cell = 0.0f, left = 1.0f, middle = 1.0f, right = 1.0f, within = 0.0f;
  for (int pass = 0; pass < 2; pass++) {
    Real mass = 0.0f, last = density(0.0f);
    for (float k = 0.0f; k < CELLS && (pass == 0 || any_lane(mass <= wanted)); k += 1.0f) {
      const Real half = density(k + 0.5f), next = density(k + 1.0f);
      const Mask reached = mass <= wanted;
      cell = select(reached, k, cell), within = select(reached, wanted - mass, within);
      left = select(reached, last, left), middle = select(reached, half, middle), right = select(reached, next, right);
      mass += fma(half, 4.0f, last + next) * (1.0f / 6);
      last = next;
    }
    wanted = mass * normal_below(z);
  }

  // The mass under Simpson's parabola, up to a share s of the cell, is a cubic.
  const Real square = 2.0f * middle - 1.5f * left - 0.5f * right, cube = (left + right - 2.0f * middle) * (2.0f / 3);
  Real s = 0.5f;
  for (float step = 0.25f; step > 1e-5f; step *= 0.5f)
    s += select(s * fma(s, fma(s, cube, square), left) < within, step, -step);
  const Real growth = exp(fma(width, cell + s, first));
  return 0.5f * spread * (growth - 1.0f / growth);
}

// For shapes from 1e-6 to 1e12.
DEVICE Real beta_at(Real a, Real b, Real z) {
  const Mask mirrored = a > b;
  const Real mean = min(a, b) / (a + b);
  const Real odds = mean * exp(logit_shift(min(a, b), mean, select(mirrored, -z, z)));
  const Real share = odds / (odds + (1.0f - mean));
  return select(mirrored, 1.0f - share, share);
}

// A gamma is a beta whose second shape is vast.
DEVICE Real gamma_at(Real shape, Real z) { return shape * exp(logit_shift(shape, 1e-12f, z)); }

}  // namespace colony::continuous
