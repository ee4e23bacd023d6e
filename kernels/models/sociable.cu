// Sequential colony choice. Step numbers are those of docs/models/sociable.md.
//
// Birds are kept as a list, since drawing one from an urn of ages and sites costs far more.
// `scratch` holds the censuses, then the birds, and from its far end the tables of scores.

namespace colony {

constexpr float AGES = 32.0f;   // a bird is AGES * previous site + age
constexpr float FULL = -1e30f;  // the log score of a site with no room

enum Purpose { FIRST_AGES, ARRIVALS, CHICKS };

struct Site {
  Stored<Real> pairs, breeders;
  Stored<Real> table_start, table_end;  // its scores, by birds present
  Stored<Real> score, weight;
};

struct Population { Stored<Real> birds, switching_sum, years_measured; };

typedef Replicate<Population, Site> Flock;

DEVICE Stored<Real>* birds_of(const Flock& run) { return run.scratch + run.years * run.sites; }
DEVICE Stored<Real>* tables_of(const Flock& run) { return run.scratch + run.scratch_size - 1; }

// Breeding stops at the capacity, so the birds pass it by two cohorts at most, whose mean is
// at most fecundity * capacity / 2. gpu_engine/models/sociable.py allows for this much.
DEVICE Real most_birds(const Parameters& p) {
  const Real cohorts = 0.5f * p.fecundity * p.global_capacity;
  return floor(p.global_capacity + cohorts + 10.0f * sqrt(cohorts) + 32.0f);
}

DEVICE void tabulate_scores(const Flock& run) {
  const Parameters& p = run.parameters;
  const Mask alike = is_set(p.site_capacity);  // such sites share one table
  Real next_start = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    const Real capacity = value_or(p.site_capacity, run.inputs.capacities[i]), full_at = -floor(-capacity);
    const Real first = only_if(!alike, next_start);
    run.site[i].table_start = first;
    run.site[i].table_end = first + full_at;
    next_start += full_at + 1.0f;
    const Mask unfilled = i ? !alike : !no_lanes();
    for (float n = 0.0f; any_lane(unfilled & (full_at >= n)); n += 1.0f) {
      const Real room = n ? -expm1(p.crowding_exponent * log(n / max(capacity, 1.0f))) : 1.0f;
      const Real score = log(max(fma(p.attraction_per_bird, n, p.base_attraction) * room, 1e-30f));
      scatter(tables_of(run), to_int(-(first + n)), select(full_at > n, score, FULL), unfilled & (full_at >= n));
    }
  }
}

DEVICE void start(const Flock& run) {
  const Parameters& p = run.parameters;
  tabulate_scores(run);
  const Real birds = floor(fma(p.global_capacity, 0.8f, 0.5f));
  for (int i = 0; i < run.sites; i++) run.site[i].pairs = 0.0f;
  // Ages weighted 0.9^age are a geometric distribution cut off at the oldest.
  constexpr float LOG_WEIGHT = -0.105360516f;  // log(0.9)
  const Real cut = expm1(p.oldest_age * LOG_WEIGHT);
  for (int k = 0; any_lane(birds > (float)k); k++) {
    const Real u = uniform(run.stream(0, 0, FIRST_AGES).block(k).word[0]);
    const Real age = min(p.oldest_age, 1.0f + floor(max(0.0f, log1p(u * cut) / LOG_WEIGHT)));
    birds_of(run)[k] = age + AGES * (k % run.sites);
    run.site[k % run.sites].pairs += one_if(birds > (float)k);
  }
  run.population.birds = birds;
  run.population.switching_sum = 0.0f;
  run.population.years_measured = 0.0f;
}

// Steps 2 and 3: the site that a bird picks.
DEVICE Real choose(const Flock& run, Real previous, Real familiarity, Real choosiness, Real u) {
  Real best = FULL;
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    site.weight = site.score + only_if(previous == (float)i, familiarity);
    best = max(best, site.weight);
  }
  // If all are full, all equal the best, and the choice is uniform.
  const Real lowest = select(best > 0.5f * FULL, 0.5f * FULL, 2.0f * FULL);
  Real total = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    total += only_if(site.weight > lowest, exp(choosiness * (site.weight - best)));
    site.weight = total;
  }
  const Real target = u * total;
  Real chosen = 0.0f;
  for (int i = 0; i + 1 < run.sites; i++) chosen += one_if(run.site[i].weight <= target);
  return chosen;
}

DEVICE void step(const Flock& run, int year) {
  const Parameters& p = run.parameters;
  Stored<Real>* const list = birds_of(run);
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    site.pairs = 0.0f;
    site.breeders = 0.0f;
    site.score = gather(tables_of(run), to_int(-site.table_start));
  }
  const Real birds = run.population.birds;
  const Real adult_bond = log(p.adult_familiarity), young_bond = log(p.young_familiarity);
  const Real choosiness = min(p.choosiness, 1e30f);  // finite, so that 0 times it is 0
  const Stream arrivals = run.stream(year, 0, ARRIVALS);
  Real survivors = 0.0f, switched = 0.0f;
  Block block = {{0u, 0u, 0u, 0u}};
  for (int k = 0; any_lane(birds > (float)k); k++) {
    if (k % 2 == 0) block = arrivals.block(k / 2);
    else block = {{block.word[2], block.word[3], 0u, 0u}};
    const Mask arriving = birds > (float)k;
    // A step of a Fisher-Yates shuffle. Survivors refill the list from its used-up start.
    const Int pick = to_int(only_if(arriving, min(fma(uniform(block.word[0]), birds - (float)k, (float)k), birds - 1.0f)));
    const Real bird = gather(list, pick);
    scatter(list, pick, list[k], arriving);
    const Real previous = floor(bird * (1.0f / AGES)), age = fma(previous, -AGES, bird);

    const Real chosen = select(arriving, choose(run, previous, select(age >= 3.0f, adult_bond, young_bond),
                                                choosiness, uniform(block.word[1])), -1.0f);
    const Real breeds = one_if(age >= 2.0f);
    Real entry = 0.0f;
    for (int i = 0; i < run.sites; i++) {
      Site& site = run.site[i];
      const Mask here = chosen == (float)i;
      entry = select(here, min(site.table_start + site.pairs + 1.0f, site.table_end), entry);
      site.pairs += one_if(here);
      site.breeders += only_if(here, breeds);
    }
    const Real score = gather(tables_of(run), to_int(-entry));
    for (int i = 0; i < run.sites; i++) run.site[i].score = select(chosen == (float)i, score, run.site[i].score);

    switched += one_if(arriving & (chosen != previous));
    const Mask survives = arriving & (age < p.oldest_age) & (spare_uniform(block.word[0], block.word[1]) > p.mortality);
    scatter(list, to_int(survivors), fma(chosen, AGES, age + 1.0f), survives);
    survivors += one_if(survives);
  }

  // Step 4
  Real breeders = 0.0f;
  for (int i = 0; i < run.sites; i++) breeders += run.site[i].breeders;
  const Real counted = select(p.capacity_counts == 0.0f, breeders, birds);
  const Real chicks_each = p.fecundity * max(0.0f, 1.0f - counted / p.global_capacity);
  const Real room = most_birds(p);
  Counts counts(run.stream(year, 0, CHICKS));
  for (int i = 0; i < run.sites; i++) {
    const Real with_chicks = min(room, survivors + counts.poisson(i, chicks_each * run.site[i].breeders));
    for (Mask adding; any_lane(adding = survivors < with_chicks); survivors += one_if(adding))
      scatter(list, to_int(survivors), AGES * i + 1.0f, adding);
    run.scratch[year * run.sites + i] = run.site[i].pairs;
  }

  Population& population = run.population;
  const Mask measured = (p.burn_in <= (float)year) & (birds > 0.0f);
  population.birds = survivors;
  population.switching_sum += only_if(measured, ratio(switched, birds));
  population.years_measured += one_if(measured);
}

DEVICE void finish(const Flock& run) {
  const Real burn_in = run.parameters.burn_in;
  Real lowest = LARGEST_AMOUNT, highest = 0.0f;
  for (int year = 0; year < run.years; year++) {
    for (int i = 0; i < run.sites; i++) {
      const Real pairs = run.scratch[year * run.sites + i];
      lowest = select(burn_in <= (float)year, min(lowest, pairs), lowest);
      highest = select(burn_in <= (float)year, max(highest, pairs), highest);
    }
  }
  // In twentieths of the range, so that the thresholds of 0.15 and 0.75 are exact.
  const Real range = highest - lowest;
  Real passages = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    Real last_side = 0.0f;
    for (int year = 0; year < run.years; year++) {
      const Real level = 20.0f * (run.scratch[year * run.sites + i] - lowest);
      const Real side = only_if(burn_in <= (float)year, one_if(level >= 15.0f * range) - one_if(level <= 3.0f * range));
      passages += one_if(side * last_side < 0.0f);
      last_side = select(side != 0.0f, side, last_side);
    }
  }
  run.tally.measure(run.slots.cascade_rate, ratio(passages, 2.0f * max(0.0f, (float)run.years - burn_in)));
  run.tally.measure(run.slots.switching_rate, ratio(run.population.switching_sum, run.population.years_measured));
}

}  // namespace colony
