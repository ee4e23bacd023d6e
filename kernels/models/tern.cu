// The roseate tern colony recursion. Step numbers are those of docs/models/tern.md.

namespace colony {

constexpr int COHORTS = 3;  // a cohort is recruited three steps after the one that bore it
constexpr int PANEL = 16;   // sites whose distances lie side by side; as in gpu_engine/models/built_in/tern.py

enum Purpose { YEARLY, SETTLERS, LEAVERS, SITE_ERRORS, COMMON_ERRORS };
enum Rate { ADULT_SURVIVAL, ADULT_FIDELITY, PRODUCTIVITY, JUVENILE_SURVIVAL, JUVENILE_FIDELITY };
enum PullBy { REGRESSION, QUALITY };

// Most sites are empty or closed in most years. Each step lists those that need a stage in
// any lane, and the stage loops over its list with no branch to mispredict.
enum List { ACTIVE, OPEN, CLOSED, STARTING_TO_ABANDON, FOUNDED, LISTS };

struct Site {
  Stored<Real> pairs;
  Stored<Real> cohort[COHORTS], cohort_survival[COHORTS];  // by natal year, modulo 3
  Stored<Real> years_occupied;                             // since a colonisation in this run, else 0
  Stored<Mask> abandoning, began_empty;
  // The rest last for one step.
  Stored<Mask> open, founded, starts_abandoning;
  Stored<unsigned> listed[LISTS];  // every 32nd site has a bit for itself and the next 31
  Stored<Bits> event_word, noise_word;
  Stored<Real> staying, emigrants, pull, settlers;
};

struct Population {
  Stored<Real> persistent_pairs, lowest_persistent, highest_persistent;
  Stored<Real> colonisations, abandonments;
  Tabulated<6> leavers;
  Tabulated<12> settlers;
};

typedef Replicate<Population, Site> Terns;

// The logistic function of site quality and one more covariate, with its coefficients in base 2.
struct Regression {
  Real intercept, per_quality, per_covariate;

  DEVICE Regression(Real intercept, Real per_quality, Real per_covariate)
      : intercept(intercept * -LOG2_E), per_quality(per_quality * -LOG2_E), per_covariate(per_covariate * -LOG2_E) {}

  DEVICE Real at(float quality, Real covariate) const {
    return falling_logistic(fma(per_covariate, covariate, fma(per_quality, quality, intercept)));
  }
};

DEVICE Regression breeding_success(const Parameters& p) {
  return {p.productivity_intercept, p.productivity_quality, p.productivity_size};
}

DEVICE Real adjusted_rate(Real expected, Real replacement, Real factor) { return min(1.0f, value_or(replacement, expected) * factor); }

DEVICE Real expected_juvenile_survival(const Parameters& p, float quality, Real natal_pairs) {
  const Regression regression(p.juvenile_survival_intercept, p.juvenile_survival_quality, p.juvenile_density);
  return adjusted_rate(regression.at(quality, natal_pairs), p.juvenile_survival, p.juvenile_survival_factor);
}

OUTLINED void breed_before_the_start(const Terns run);

DEVICE void start(const Terns& run) {
  const Parameters& p = run.parameters;
  const bool with_history = unexplained::wanted(run);
  // Recruits are about a fifth of the breeders.
  if (with_history) unexplained::start_colonies(run, unexplained::square(p.adult_survival_sd) + unexplained::square(0.2f * p.productivity_sd));
  Real persistent_pairs = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    const float quality = run.inputs.quality[i];
    const Real pairs = with_history ? Real(site.pairs) : starting_pairs(run, i);
    site.pairs = pairs;
    const Real productivity = value_or(p.productivity, p.productivity_max * breeding_success(p).at(quality, pairs));
    const Real cohort_survival = expected_juvenile_survival(p, quality, pairs);
    for (int k = 0; k < COHORTS; k++) {
      site.cohort[k] = productivity * p.productivity_factor * pairs * p.female_share;
      site.cohort_survival[k] = cohort_survival;
    }
    site.began_empty = pairs == 0.0f;
    site.years_occupied = 0.0f;
    site.abandoning = no_lanes();
    persistent_pairs += pairs * run.inputs.persistent[i];
  }
  if (with_history) breed_before_the_start(run);
  Population& population = run.population;
  population.persistent_pairs = persistent_pairs;
  population.lowest_persistent = persistent_pairs;
  population.highest_persistent = persistent_pairs;
  population.colonisations = 0.0f;
  population.abandonments = 0.0f;
  population.leavers.fill(Binomial(p.leaver_trials, p.leaver_probability));
  population.settlers.fill(Poisson(p.settlers_mean));
}

template <class Visit> DEVICE void for_sites(const Terns& run, List list, Visit visit) {
  for (int first = 0; first < run.sites; first += 32) {
    for (unsigned left = run.site[first].listed[list]; left; left &= left - 1) {
      const int i = first + lowest_bit(left);
      visit(i, run.site[i]);
    }
  }
}

// A site's year takes two random words. Their top 24 bits decide its event and the noise in
// its pull, and their low bytes its rounding.
DEVICE Real event_uniform(const Site& site) { return uniform(site.event_word) + 0x1p-25f; }

// Step 2.
DEVICE void draw_events(const Terns& run, int year) {
  for (int i = 0; i < run.sites; i += 2) {
    const Block block = run.stream(year, i, YEARLY).block();
    run.site[i].event_word = block.word[0];
    run.site[i].noise_word = block.word[1];
    if (i + 1 == run.sites) break;
    run.site[i + 1].event_word = block.word[2];
    run.site[i + 1].noise_word = block.word[3];
  }

  const int slot = year % COHORTS;
  for (int first = 0; first < run.sites; first += 32) {
    unsigned any_active = 0, any_open = 0, any_starting = 0, any_founded = 0;
    for (int i = (first + 32 < run.sites ? first + 32 : run.sites) - 1; i >= first; i--) {
      Site& site = run.site[i];
      const Real pairs = site.pairs;
      const Mask occupied = pairs > 0.0f;
      const Mask happens = uniform(site.event_word) < select(occupied, run.inputs.abandonment[i], run.inputs.colonisation[i]);
      Mask was_abandoning = occupied & site.abandoning;
      Mask starts = but_not(occupied & happens, was_abandoning), founded = but_not(happens, occupied);
      Mask available = pairs > -run.inputs.persistent[i];
#if SCENARIOS
      const Closure managed = closure(run, year, i);
      was_abandoning = but_not(was_abandoning, managed.restored);
      starts = but_not(starts, managed.restored | managed.closed);
      founded = but_not(founded, managed.closed);
      available = but_not(available | managed.restored, managed.closed);
#endif
      const Mask abandoning = was_abandoning | starts;
      const Mask open = but_not(available, abandoning);
      site.starts_abandoning = starts;
      site.founded = founded;
      site.abandoning = abandoning;
      site.open = open;
      any_active = 2 * any_active + (SCENARIOS || any_lane(occupied | (site.cohort[slot] > 0.0f)));
      any_open = 2 * any_open + any_lane(open);
      any_starting = 2 * any_starting + any_lane(starts);
      any_founded = 2 * any_founded + any_lane(founded);
    }
    Stored<unsigned>* listed = run.site[first].listed;
    listed[ACTIVE] = any_active | any_open | any_founded;
    listed[OPEN] = any_open;
    listed[CLOSED] = (any_active | any_founded) & ~any_open;
    listed[STARTING_TO_ABANDON] = any_starting;
    listed[FOUNDED] = any_founded;
  }
}

// The error terms of step 1. Block 0 serves the rates of every site, block 1 those of an open one.
struct Errors {
  bool wanted;
  Real common[2][3], own_weight;

  DEVICE Errors(const Terns& run, int year) : common{}, own_weight(0.0f) {
    const Parameters& p = run.parameters;
    wanted = any_lane(p.adult_survival_sd + p.adult_fidelity_sd + p.productivity_sd +
                      p.juvenile_survival_sd + p.juvenile_fidelity_sd > 0.0f);
    if (!wanted) return;
    own_weight = sqrt(1.0f - p.common_variance_share);
    UNROLL for (unsigned b = 0; b < 2; b++) {
      const Block block = run.stream(year, 0, COMMON_ERRORS).block(b);
      UNROLL for (int k = 0; k < 3; k++) common[b][k] = sqrt(p.common_variance_share) * normal(block.word[k]);
    }
  }

  OUTLINED Real vary(Real rate, Real sd, const Block& own, int b, int k, float highest = 1.0f) const {
    return clamp(fma(sd, fma(own_weight, normal(own.word[k]), common[b][k]), rate), 0.0f, highest);
  }
};

// Replaces the starting cohorts by those of the earlier counts, where there are any.
OUTLINED void breed_before_the_start(const Terns run) {
  const Parameters& p = run.parameters;
  for (int k = 0; k < COHORTS; k++) {
    const int years_ago = COHORTS - k, year = unexplained::BEFORE_THE_START - years_ago;
    const Errors errors(run, year);
    for (int i = 0; i < run.sites; i++) {
      Site& site = run.site[i];
      const float quality = run.inputs.quality[i];
      const Real earlier = unexplained::colony_at(run, i).earlier[years_ago - 1], pairs = select(earlier < 0.0f, site.pairs, earlier);
      Real productivity = value_or(p.productivity, p.productivity_max * breeding_success(p).at(quality, pairs)) * p.productivity_factor;
      if (errors.wanted)
        productivity = errors.vary(productivity, p.productivity_sd, run.stream(year, i, SITE_ERRORS).block(1u), 1, 0, LARGEST_AMOUNT);
      const Mask from_history = unexplained::starts_from_history(p);
      site.cohort[k] = select(from_history, productivity * pairs * p.female_share, site.cohort[k]);
      site.cohort_survival[k] = select(from_history, expected_juvenile_survival(p, quality, pairs), site.cohort_survival[k]);
    }
  }
}

// Starts each site's pull as the sum of distance times pairs. Several neighbours' sums run at once,
// so that they share each load of pairs. The distances come in panels, so that they are read in order.
DEVICE void weigh_remoteness(const Terns& run) {
  for (int first = 0; first < run.sites; first += ACCUMULATORS) {
    const unsigned open = run.site[first / 32 * 32].listed[OPEN];
    if (!(open >> first % 32 & ((1u << ACCUMULATORS) - 1))) continue;
    Real sum[ACCUMULATORS];
    UNROLL for (int k = 0; k < ACCUMULATORS; k++) sum[k] = 0.0f;
    const float* distances = run.inputs.distance_panels + first / PANEL * PANEL * run.sites + first % PANEL;
    for (int j = 0; j < run.sites; j++, distances += PANEL)
      UNROLL for (int k = 0; k < ACCUMULATORS; k++) sum[k] = fma(run.site[j].pairs, distances[k], sum[k]);
    UNROLL for (int k = 0; k < ACCUMULATORS; k++) if (first + k < run.sites) run.site[first + k].pull = sum[k];
  }
}

// Steps 1, 3 and 4, and the pull of step 6. A lane in which the site is closed gets the same
// bits from either list.
template <List LIST>
DEVICE void survive_and_breed(const Terns& run, const Errors& errors, int year) {
  const Parameters& p = run.parameters;
  const Real inverse_total = ratio(1.0f, run.history.total);
  const bool pull_by_size = any_lane(p.pull_size != 0.0f);
  const bool adjusted = SCENARIOS || errors.wanted || pull_by_size || any_lane(
      (p.pull_by == (float)QUALITY) |
      is_set(p.adult_survival) | is_set(p.adult_fidelity) | is_set(p.productivity) | is_set(p.juvenile_fidelity) |
      (p.adult_survival_factor != 1.0f) | (p.adult_fidelity_factor != 1.0f) |
      (p.productivity_factor != 1.0f) | (p.juvenile_fidelity_factor != 1.0f));
  const bool cohorts_differ = SCENARIOS || any_lane(p.juvenile_density != 0.0f);
  const int slot = year % COHORTS;
  // A site's share is its pairs over the total, which goes into the slopes.
  const Regression surviving(p.adult_survival_intercept, p.adult_survival_quality, p.adult_survival_share * inverse_total);
  const Regression returning(p.adult_fidelity_intercept, p.adult_fidelity_quality, p.adult_fidelity_share * inverse_total);
  const Regression appealing(p.pull_intercept, p.pull_quality, p.pull_share * inverse_total);
  const Regression homing(p.juvenile_fidelity_intercept, 0.0f, p.juvenile_fidelity_size), breeding = breeding_success(p);
  const Real noise_mean = p.pull_randomness * p.pull_noise_mean, noise_sd = p.pull_randomness * p.pull_noise_sd;
  const Real appeal_weight = 1.0f - p.pull_randomness;
  for_sites(run, LIST, [&](int i, Site& site) INLINED {
    const float quality = run.inputs.quality[i];
    const Real pairs = site.pairs;
    // First, because it is the longest chain of dependent operations.
    const Real noise = LIST == OPEN ? fma(noise_sd, short_normal(site.noise_word), noise_mean) : 0.0f;
    Real survival = surviving.at(quality, pairs), fidelity = returning.at(quality, pairs);
    Real juvenile_survival = site.cohort_survival[cohorts_differ ? slot : 0];
    if (adjusted) {
      survival = changed(run, year, i, ADULT_SURVIVAL, adjusted_rate(survival, p.adult_survival, p.adult_survival_factor));
      fidelity = changed(run, year, i, ADULT_FIDELITY, adjusted_rate(fidelity, p.adult_fidelity, p.adult_fidelity_factor));
      if (errors.wanted) {
        const Block own = run.stream(year, i, SITE_ERRORS).block(0u);
        survival = errors.vary(survival, p.adult_survival_sd, own, 0, 0);
        fidelity = errors.vary(fidelity, p.adult_fidelity_sd, own, 0, 1);
        juvenile_survival = errors.vary(juvenile_survival, p.juvenile_survival_sd, own, 0, 2);
      }
    }
    Real survivors = survival * pairs, staying_adults = survivors * fidelity;
#if SCENARIOS
    const Closure managed = closure(run, year, i);
    survivors = only_if(!managed.killed, survivors);
    staying_adults = only_if(!managed.closed, staying_adults);
#endif
    const Real recruits = site.cohort[slot] * min(1.0f, (p.juvenile_scale * juvenile_survival) * (survival * survival));

    Real staying_recruits = 0.0f, cohort = 0.0f, pull = 0.0f;
    if (LIST == OPEN) {
      Real productivity = p.productivity_max * breeding.at(quality, pairs);
      Real juvenile_fidelity = fidelity * falling_logistic(fma(homing.per_covariate, pairs, homing.intercept));
      Real appeal = appealing.at(quality, pairs);
      if (adjusted) {
        appeal = select(p.pull_by == (float)QUALITY, quality, appeal);
        if (pull_by_size) site.pull *= exp(p.pull_size * log(pairs + 1.0f));
        productivity = value_or(p.productivity, productivity) * p.productivity_factor;
        productivity = changed(run, year, i, PRODUCTIVITY, productivity, LARGEST_AMOUNT);
        juvenile_fidelity = adjusted_rate(juvenile_fidelity, p.juvenile_fidelity, p.juvenile_fidelity_factor);
        juvenile_fidelity = changed(run, year, i, JUVENILE_FIDELITY, juvenile_fidelity);
        if (errors.wanted) {
          const Block own = run.stream(year, i, SITE_ERRORS).block(1u);
          productivity = errors.vary(productivity, p.productivity_sd, own, 1, 0, LARGEST_AMOUNT);
          juvenile_fidelity = errors.vary(juvenile_fidelity, p.juvenile_fidelity_sd, own, 1, 1);
        }
      }
      if (cohorts_differ)
        site.cohort_survival[slot] = changed(run, year, i, JUVENILE_SURVIVAL, expected_juvenile_survival(p, quality, pairs));
      cohort = only_if(site.open, productivity * (pairs * p.female_share));
      staying_recruits = only_if(site.open, juvenile_fidelity * recruits);
      pull = fma(appeal_weight, appeal, noise) * site.pull;
      pull = only_if(site.open & (pull > 1e-25f), pull);  // so that emigrants / pull is finite
    }
    site.cohort[slot] = cohort;
    site.staying = staying_adults + staying_recruits;
    site.emigrants = (survivors - staying_adults) + (recruits - staying_recruits);
    site.pull = pull;
  });
}

// The extra leavers of step 4 and the settlers of step 5. Given that an event happened, its
// uniform is uniform below the event's chance, and so can draw its size too.
DEVICE void size_events(const Terns& run, int year) {
  const Parameters& p = run.parameters;
  Real abandonments = 0.0f;
  for_sites(run, STARTING_TO_ABANDON, [&](int i, Site& site) INLINED {
    const Mask starts = site.starts_abandoning;
    const Real u = event_uniform(site) * (1.0f / run.inputs.abandonment[i]);
    const Real leavers = min(site.staying, run.population.leavers.draw(u, starts, [&](Mask rest) INLINED {
      return Binomial(p.leaver_trials, p.leaver_probability).draw(u, run.stream(year, i, LEAVERS), rest);
    }));
    site.staying -= leavers;
    site.emigrants += leavers;
    abandonments += one_if(starts);
    run.tally.classify(run.slots.abandonment_size, leavers + 0.5f, starts);
  });
  run.population.abandonments += abandonments;
  run.tally.classify(run.slots.abandonments_per_year, abandonments, !no_lanes());

  const Real bulk_chance = p.large_founding_probability, per_ordinary = ratio(1.0f, 1.0f - bulk_chance);
  for_sites(run, FOUNDED, [&](int i, Site& site) INLINED {
    const Real u = event_uniform(site) * (1.0f / run.inputs.colonisation[i]);
    const Mask in_bulk = site.founded & ((u <= bulk_chance) | (bulk_chance == 1.0f));
    const Real ordinary_u = (u - bulk_chance) * per_ordinary;
    site.settlers = run.population.settlers.draw(select(in_bulk, 0.0f, ordinary_u), site.founded, [&](Mask rest) INLINED {
      return Poisson(select(in_bulk, p.large_settlers_mean, p.settlers_mean))
          .draw(select(in_bulk, u / bulk_chance, ordinary_u), run.stream(year, i, SETTLERS), rest);
    });
  });
}

// Steps 5 and 6: adds every site's settlers and immigrants to `staying`.
//
// Sums over "all other sites" are found by subtraction, which cancels when one site holds
// nearly all the pull. So a site with more than half of it is left out of the sums.
DEVICE void disperse(const Terns& run) {
  Real emigrants = 0.0f, unattractive_emigrants = 0.0f, settlers = 0.0f, top_pull = 0.0f, other_pull = 0.0f;
  for_sites(run, ACTIVE, [&](int, const Site& site) INLINED {
    emigrants += site.emigrants;
    unattractive_emigrants += only_if(site.pull == 0.0f, site.emigrants);
    other_pull += min(top_pull, site.pull);
    top_pull = max(top_pull, site.pull);
  });
  for_sites(run, FOUNDED, [&](int, const Site& site) INLINED { settlers += site.settlers; });
  const Real settling = min(settlers, emigrants);
  const Real settler_scale = ratio(settling, settlers), still_moving = ratio(emigrants - settling, emigrants);
  for_sites(run, FOUNDED, [&](int, Site& site) INLINED { site.staying += site.settlers * settler_scale; });

  if (any_lane(other_pull == 0.0f)) {
    for_sites(run, ACTIVE, [&](int, Site& site) INLINED {
      const Mask nowhere_to_go = (other_pull == 0.0f) & (site.pull == top_pull);
      site.staying += only_if(nowhere_to_go, site.emigrants * still_moving);
    });
  }

  // A flow is emigrants per unit of pull elsewhere. All sites without pull share one.
  Real dominant_flow = 0.0f, other_flow = ratio(unattractive_emigrants * still_moving, other_pull + top_pull);
  for_sites(run, OPEN, [&](int, Site& site) INLINED {
    const Mask dominant = site.pull > other_pull;
    const Real flow = ratio(only_if(site.pull > 0.0f, site.emigrants * still_moving), other_pull + (top_pull - site.pull));
    site.emigrants = flow;
    dominant_flow += only_if(dominant, flow);
    other_flow += only_if(!dominant, flow);
  });
  for_sites(run, OPEN, [&](int, Site& site) INLINED {
    const Real inflow = select(site.pull > other_pull, other_flow, (other_flow - site.emigrants) + dominant_flow);
    site.staying = fma(site.pull, inflow, site.staying);
  });
}

// Step 7, and the measures that follow sites from year to year.
DEVICE void count_pairs(const Terns& run) {
  Real persistent_pairs = 0.0f, colonisations = 0.0f;
  const EitherClass size_or_length(run.slots.colonisation_size, run.slots.occupation_length);
  for_sites(run, ACTIVE, [&](int i, Site& site) INLINED {
    const Real pairs = run.hold(round_at_random(site.staying, spare_uniform(site.event_word, site.noise_word)));
    const Mask occupied = pairs > 0.0f, colonised = occupied & (site.pairs == 0.0f);
    site.pairs = pairs;
    colonisations = select(colonised, colonisations + 1.0f, colonisations);
    if (run.inputs.persistent[i] != 0.0f) {
      run.tally.classify(size_or_length, pairs, colonised, no_lanes());
      persistent_pairs += pairs;
      return;
    }
    const Real years_occupied = site.years_occupied;
    const Mask timed = years_occupied > 0.0f;
    site.years_occupied = only_if(colonised | (occupied & timed), years_occupied + 1.0f);
    run.tally.classify(size_or_length, select(occupied, pairs, years_occupied), colonised, but_not(timed, occupied));
  });
  Population& population = run.population;
  population.persistent_pairs = persistent_pairs;
  population.lowest_persistent = min(population.lowest_persistent, persistent_pairs);
  population.highest_persistent = max(population.highest_persistent, persistent_pairs);
  population.colonisations += colonisations;
  run.tally.classify(run.slots.colonisations_per_year, colonisations, !no_lanes());
}

OUTLINED void change_unexplained(const Terns run, int year) {
  auto breeders = [&](int i) INLINED -> Real {
    return run.site[i / 32 * 32].listed[ACTIVE] >> i % 32 & 1u ? Real(run.site[i].staying) : Real(0.0f);
  };
  unexplained::change_colonies(run, year, breeders, [&](int i, Real of_breeders, Real of_young, Bits) INLINED {
    Site& site = run.site[i];
    site.staying = min(breeders(i) * of_breeders, LARGEST_AMOUNT);
    for (int k = 0; k < COHORTS; k++) site.cohort[k] = min(site.cohort[k] * of_young, LARGEST_AMOUNT);
  });
}

DEVICE void step(const Terns& run, int year) {
  draw_events(run, year);
  const Errors errors(run, year);
  weigh_remoteness(run);
  survive_and_breed<OPEN>(run, errors, year);
  survive_and_breed<CLOSED>(run, errors, year);
  size_events(run, year);
  disperse(run);
  if (unexplained::wanted(run)) change_unexplained(run, year);
#if SCENARIOS
  for (int i = 0; i < run.sites; i++) run.site[i].staying = only_if(!closure(run, year, i).closed, run.site[i].staying);
  remove_and_add_birds(run, year, [&](int i) INLINED -> Stored<Real>& { return run.site[i].staying; });
#endif
  count_pairs(run);
}

DEVICE Real other_birds(const Terns& run) {
  Real young = 0.0f;
  for (int i = 0; i < run.sites; i++)
    for (int k = 0; k < COHORTS; k++) young += run.site[i].cohort[k];
  return young;
}

DEVICE void finish(const Terns& run) {
  const Parameters& p = run.parameters;
  const Population& population = run.population;
  Real medium = 0.0f, large = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    if (run.inputs.persistent[i] != 0.0f) continue;
    const Real pairs = only_if(run.site[i].began_empty, run.site[i].pairs);
    medium += one_if((pairs > p.small_colony_limit) & (pairs <= p.medium_colony_limit));
    large += one_if(pairs > p.medium_colony_limit);
  }
  run.tally.measure(run.slots.new_medium_colonies, medium);
  run.tally.measure(run.slots.new_large_colonies, large);
  run.tally.measure(run.slots.final_persistent_pairs, population.persistent_pairs);
  run.tally.measure(run.slots.lowest_persistent_pairs, population.lowest_persistent);
  run.tally.measure(run.slots.highest_persistent_pairs, population.highest_persistent);
  run.tally.measure(run.slots.persistent_share, ratio(population.persistent_pairs, run.history.total));
  run.tally.measure(run.slots.colonisations, population.colonisations);
  run.tally.measure(run.slots.abandonments, population.abandonments);
}

}  // namespace colony
