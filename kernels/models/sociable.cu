// Sequential colony choice. Step numbers are those of docs/models/sociable.md.
//
// Birds are kept as a list, since drawing one from an urn of ages and sites costs far more.
// `scratch` holds the censuses, then the birds, and from its far end the tables of scores.

namespace colony {

constexpr float AGES = 32.0f;   // a bird is AGES * previous site + age
constexpr float FULL = -1e30f;  // the log score of a site with no room
constexpr float WIDEST_LOG_RANGE = 70.0f;  // of weights that floats can hold side by side

enum Purpose { FIRST_AGES, ARRIVALS, CHICKS };

struct Site {
  Stored<Real> pairs, breeders;
  Stored<Real> table_start;  // of its scores, by birds present
  Stored<Real> score, weight;
};

struct Population {
  Stored<Real> birds, switching_sum, years_measured;
  // Scores are kept as the weights themselves, unless birds are so choosy that only logs will do.
  Stored<Mask> in_logs;
};

typedef Replicate<Population, Site> Flock;

DEVICE Stored<Real>* birds_of(const Flock& run) { return run.scratch + run.years * run.sites; }
DEVICE Stored<Real>* tables_of(const Flock& run) { return run.scratch + run.scratch_size - 1; }

// Breeding stops at the capacity, so the birds pass it by two cohorts at most, whose mean is
// at most fecundity * capacity / 2. gpu_engine/models/built_in/sociable.py allows for this much.
DEVICE Real most_birds(const Parameters& p) {
  const Real cohorts = 0.5f * p.fecundity * p.global_capacity;
  return floor(p.global_capacity + cohorts + 10.0f * sqrt(cohorts) + 32.0f);
}

// `visit(place, log score, has_room, wanted)` for each entry of the tables.
template <class Visit> DEVICE void for_scores(const Flock& run, Visit visit) {
  const Parameters& p = run.parameters;
  const Mask alike = is_set(p.site_capacity);  // such sites share one table
  Real next_start = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    const Real capacity = value_or(p.site_capacity, run.inputs.capacities[i]), full_at = -floor(-capacity);
    const Real first = only_if(!alike, next_start);
    run.site[i].table_start = first;
    next_start += full_at + 1.0f;
    const Mask unfilled = i ? !alike : !no_lanes();
    for (float n = 0.0f; any_lane(unfilled & (full_at >= n)); n += 1.0f) {
      const Real room = n ? -expm1(p.crowding_exponent * log(n / max(capacity, 1.0f))) : 1.0f;
      const Real score = log(max(fma(p.attraction_per_bird, n, p.base_attraction) * room, 1e-30f));
      visit(to_int(-(first + n)), score, full_at > n, unfilled & (full_at >= n));
    }
  }
}

DEVICE Real finite_choosiness(const Parameters& p) { return min(p.choosiness, 1e30f); }  // so that 0 times it is 0

DEVICE void tabulate_scores(const Flock& run) {
  const Parameters& p = run.parameters;
  Real lowest = 1e3f, highest = -1e3f;
  for_scores(run, [&](Int, Real score, Mask has_room, Mask wanted) INLINED {
    lowest = select(has_room & wanted, min(lowest, score), lowest);
    highest = select(has_room & wanted, max(highest, score), highest);
  });
  const Real bonds = abs(log(p.adult_familiarity)) + abs(log(p.young_familiarity)), choosiness = finite_choosiness(p);
  const Mask in_logs = choosiness * (max(0.0f, highest - lowest) + bonds) > WIDEST_LOG_RANGE;
  run.population.in_logs = in_logs;
  for_scores(run, [&](Int place, Real score, Mask has_room, Mask wanted) INLINED {
    const Real weight = only_if(has_room, exp(choosiness * (score - highest)));
    scatter(tables_of(run), place, select(in_logs, select(has_room, score, FULL), weight), wanted);
  });
}

DEVICE void start(const Flock& run) {
  const Parameters& p = run.parameters;
  tabulate_scores(run);
  const Real birds = scaled_start(run, floor(fma(p.global_capacity, 0.8f, 0.5f)));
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

// Steps 2 and 3: leaves the running sum of a bird's weights in the sites, and gives their total.
DEVICE Real weigh(const Flock& run, Real previous, Real bond, Mask in_logs) {
  Real total = 0.0f;
  if (!any_lane(in_logs)) {
    for (int i = 0; i < run.sites; i++) {
      Site& site = run.site[i];
      total += select(previous == (float)i, site.score * bond, site.score);
      site.weight = total;
    }
    return total;
  }
  Real best = FULL;
  for (int i = 0; i < run.sites; i++) best = max(best, run.site[i].score + only_if(previous == (float)i, bond));
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    const Mask familiar = previous == (float)i;
    const Real below_best = (site.score + only_if(familiar, bond)) - best;
    const Real from_log = only_if(site.score > FULL, exp(finite_choosiness(run.parameters) * below_best));
    total += select(in_logs, from_log, select(familiar, site.score * bond, site.score));
    site.weight = total;
  }
  return total;
}

// The dead hold a chain of their places, from `hole` down. The last birds move into them.
DEVICE Real close_up(Stored<Real>* list, Real birds, Real hole) {
  for (Mask open; any_lane(open = hole >= 0.0f);) {
    const Int place = to_int(max(hole, 0.0f));
    hole = select(open, gather(list, place), hole);
    birds -= one_if(open);
    scatter(list, place, gather(list, to_int(only_if(open, birds))), open);
  }
  return birds;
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
  const Mask in_logs = run.population.in_logs;
  auto bond = [&](Real familiarity) INLINED { return select(in_logs, log(familiarity), exp(finite_choosiness(p) * log(familiarity))); };
  const Real adult_bond = bond(p.adult_familiarity), young_bond = bond(p.young_familiarity);
  const Stream arrivals = run.stream(year, 0, ARRIVALS);
  Real hole = -1.0f, switched = 0.0f;
  Block block = {{0u, 0u, 0u, 0u}};
  for (int k = 0; any_lane(birds > (float)k); k++) {
    if (k % 2 == 0) block = arrivals.block(k / 2);
    else block = {{block.word[2], block.word[3], 0u, 0u}};
    const Mask arriving = birds > (float)k;
    // A step of a Fisher-Yates shuffle.
    const Int pick = to_int(only_if(arriving, min(fma(uniform(block.word[0]), birds - (float)k, (float)k), birds - 1.0f)));
    const Real bird = gather(list, pick);
    scatter(list, pick, list[k], arriving);
    const Real previous = floor(bird * (1.0f / AGES)), age = fma(previous, -AGES, bird);

    Real total = weigh(run, previous, select(age >= 3.0f, adult_bond, young_bond), in_logs);
    const Mask has_room = total > 0.0f;
    if (!all_lanes(has_room)) {  // then the choice is uniform
      for (int i = 0; i < run.sites; i++) run.site[i].weight = select(has_room, run.site[i].weight, i + 1.0f);
      total = select(has_room, total, (float)run.sites);
    }
    const Real target = uniform(block.word[1]) * total, breeds = one_if(age >= 2.0f);
    Real chosen = -1.0f, entry = 0.0f;
    Mask choosing = arriving;
    for (int i = 0; i < run.sites; i++) {
      Site& site = run.site[i];
      const Mask here = choosing & (target < site.weight);
      choosing = but_not(choosing, here);
      chosen = select(here, (float)i, chosen);
      site.pairs = select(here, site.pairs + 1.0f, site.pairs);
      site.breeders = select(here, site.breeders + breeds, site.breeders);
      entry = select(here, site.table_start + site.pairs, entry);
    }
    const Real score = gather(tables_of(run), to_int(only_if(has_room, -entry))), filling = select(has_room, chosen, -1.0f);
    for (int i = 0; i < run.sites; i++) run.site[i].score = select(filling == (float)i, score, run.site[i].score);

    switched += one_if(arriving & (chosen != previous));
    const Mask dies = arriving & ((age >= p.oldest_age) | (spare_uniform(block.word[0], block.word[1]) <= p.mortality));
    list[k] = select(dies, hole, fma(chosen, AGES, age + 1.0f));
    hole = select(dies, (float)k, hole);
  }
  Real survivors = close_up(list, birds, hole);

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

DEVICE Real other_birds(const Flock& run) { return run.population.birds; }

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
