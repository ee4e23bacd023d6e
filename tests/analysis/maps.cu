// One colony whose mean follows a map that can be solved by hand. See maps.py.

namespace colony {

struct Site { Stored<Real> pairs; };
struct Population {};
typedef Replicate<Population, Site> Colony;

DEVICE void start(const Colony& run) { run.site[0].pairs = run.inputs.counts[0]; }

DEVICE void step(const Colony& run, int year) {
  const Parameters& p = run.parameters;
  const Real pairs = run.site[0].pairs, x = pairs / p.unit;
  const Real mated = x / (x + p.allee + 1e-12f);
  const Real growth = p.fecundity * mated / (1.0f + x) - p.crowding * x - p.predation * x / (1.0f + x * x);
  run.site[0].pairs = run.hold(Counts(run.stream(year, 0, 0)).poisson(0, pairs * exp(growth + p.drift)));
}

DEVICE void finish(const Colony&) {}

}  // namespace colony
