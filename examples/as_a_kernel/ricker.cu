namespace colony {

enum Purpose { BIRTHS };

struct Site { Stored<Real> pairs; };
struct Population { Stored<Real> crashes; };
typedef Replicate<Population, Site> Ricker;

DEVICE void start(const Ricker& run) {
  for (int i = 0; i < run.sites; i++) run.site[i].pairs = run.inputs.first_counts[i];
  run.population.crashes = 0.0f;
}

DEVICE void step(const Ricker& run, int year) {
  const Parameters& p = run.parameters;
  Counts counts(run.stream(year, 0, BIRTHS));
  for (int i = 0; i < run.sites; i++) {
    const Real before = run.site[i].pairs;
    const Real after = run.hold(counts.poisson(i, before * exp(p.growth * (1.0f - before / p.capacity))));
    run.site[i].pairs = after;
    run.population.crashes += one_if(after < 0.5f * before);
  }
}

DEVICE void finish(const Ricker& run) { run.tally.measure(run.slots.crashes, run.population.crashes); }

}  // namespace colony
