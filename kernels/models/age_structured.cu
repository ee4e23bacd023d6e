// Age-structured colonies joined by dispersal. See docs/models/age-structured.md.

namespace colony {

constexpr int OLDEST_FIRST_BREEDING = 15, WAITING_AGES = 4;

enum Purpose { POSTERIOR_DRAW, BACKCAST, SITE_EFFECTS, COMMON_EFFECTS, BIRTHS_AND_DEATHS, SKIPPING, MOVES, EVACUATION = MOVES + 4 };
enum Rate { PRODUCTIVITY, JUVENILE_SURVIVAL, YOUNG_SURVIVAL, ADULT_SURVIVAL, CAPACITY, RECRUITMENT, RATES = RECRUITMENT + WAITING_AGES };
enum AgeClass { JUVENILE, YOUNG, ADULT, AGE_CLASSES };
enum Density { NO_DENSITY, CEILING, BEVERTON_HOLT, RICKER };
enum RatesAre { MEDIANS, MEANS };

struct Site {
  Stored<Real> pairs;         // the adults that breed this year
  Stored<Real> young, older;  // adults at the age of first breeding, and past it
  Stored<Real> next_young, next_older;
  // Chicks are counted once, as those that will reach breeding age: a binomial share of a
  // Poisson count is Poisson. Cohort k reaches it in k steps after this one.
  Stored<Real> cohort[OLDEST_FIRST_BREEDING];
  Stored<Real> waiting[WAITING_AGES];  // old enough, but not yet recruited
  Stored<Real> rate[RATES];
  Stored<Real> kernel_sum, leaving[AGE_CLASSES], last_destination[AGE_CLASSES];
  // For the slope of log pairs on year, over the censuses with any pairs.
  Stored<Real> log_start, log_trend, log_sum, censuses, mean_year, year_squares;
};

struct Population { Stored<Real> draw; };

typedef Replicate<Population, Site> Colonies;

struct Rates { Real recruits_per_pair, young_survival, adult_survival; };
struct Effects { Real productivity, juvenile_survival, adult_survival, young_survival; };

// Reads the rates table, whose last row of years holds the means.
DEVICE void look_up_rates(const Colonies& run, int i, int year) {
  const Parameters& p = run.parameters;
  const float* shape = run.inputs.rate_shape;
  const float first_year = shape[0], years = shape[1], draws = shape[2];
  const Real since_first = p.start_year + (float)year - first_year;
  const Real row = select((since_first >= 0.0f) & (since_first < years), since_first, years);
  const Int cell = to_int(fma(row, draws, run.population.draw));
  const int cells = ((int)years + 1) * (int)draws;
  auto tabled = [&](int rate) INLINED { return gather(run.inputs.rates + (rate * run.sites + i) * cells, cell); };

  Stored<Real>* rate = run.site[i].rate;
  auto set = [&](Rate k, Real expected, float highest) INLINED { rate[k] = changed(run, year, i, k, expected, highest); };
  set(PRODUCTIVITY, value_or(p.productivity, tabled(PRODUCTIVITY)) * p.productivity_factor, LARGEST_AMOUNT);
  set(JUVENILE_SURVIVAL, min(1.0f, value_or(p.juvenile_survival, tabled(JUVENILE_SURVIVAL)) * p.juvenile_survival_factor), 1.0f);
  set(ADULT_SURVIVAL, min(1.0f, value_or(p.adult_survival, tabled(ADULT_SURVIVAL)) * p.adult_survival_factor), 1.0f);
  const Real young = value_or(p.young_survival, tabled(YOUNG_SURVIVAL));
  set(YOUNG_SURVIVAL, min(1.0f, value_or(young, rate[ADULT_SURVIVAL]) * p.young_survival_factor), 1.0f);
  set(CAPACITY, value_or(p.capacity, tabled(CAPACITY)), LARGEST_AMOUNT);
  const Real recruitment[WAITING_AGES] = {p.recruitment_1, p.recruitment_2, p.recruitment_3, p.recruitment_4};
  UNROLL for (int k = 0; k < WAITING_AGES; k++)
    rate[RECRUITMENT + k] = value_or(recruitment[k], value_or(tabled(RECRUITMENT + k), 1.0f));
}

DEVICE Real shift_logit(Real chance, Real effect) {
  return select(effect == 0.0f, chance, chance / fma(1.0f - chance, exp(-effect), chance));
}

// The shift in logit that keeps a chance's mean under a normal year effect (Zeger et al. 1988).
OUTLINED Real mean_to_median(Real chance, Real sd) {
  const Real odds = max(chance, 1e-7f) / max(1.0f - chance, 1e-7f);
  return log(odds) * (sqrt(fma(0.346f * sd, sd, 1.0f)) - 1.0f);
}

DEVICE Real power(Real base, Real whole_exponent) {
  Real product = base;
  for (float k = 1.0f; any_lane(whole_exponent > k); k += 1.0f) product *= select(whole_exponent > k, base, 1.0f);
  return product;
}

DEVICE Effects year_effects(const Colonies& run, int year, int i) {
  const Parameters& p = run.parameters;
  if (!any_lane(p.productivity_sd + p.juvenile_survival_sd + p.adult_survival_sd > 0.0f)) return {0.0f, 0.0f, 0.0f, 0.0f};
  const Block own = run.stream(year, i, SITE_EFFECTS).block(), common = run.stream(year, 0, COMMON_EFFECTS).block();
  const Real shared = sqrt(p.common_variance_share), apart = sqrt(1.0f - p.common_variance_share);
  auto mixed = [&](int k) INLINED { return fma(shared, normal(common.word[k]), apart * normal(own.word[k])); };
  Effects effects = {p.productivity_sd * mixed(0), p.juvenile_survival_sd * mixed(1), p.adult_survival_sd * mixed(2), 0.0f};
  effects.young_survival = effects.adult_survival;
  const Mask means = p.rates_are == (float)MEANS;
  if (any_lane(means)) {
    const Stored<Real>* rate = run.site[i].rate;
    effects.productivity -= only_if(means, 0.5f * p.productivity_sd * p.productivity_sd);
    effects.juvenile_survival += only_if(means, mean_to_median(rate[JUVENILE_SURVIVAL], p.juvenile_survival_sd));
    effects.adult_survival += only_if(means, mean_to_median(rate[ADULT_SURVIVAL], p.adult_survival_sd));
    effects.young_survival += only_if(means, mean_to_median(rate[YOUNG_SURVIVAL], p.adult_survival_sd));
  }
  return effects;
}

DEVICE Rates rates_at(const Parameters& p, const Site& site, const Effects& effects) {
  Real productivity = site.rate[PRODUCTIVITY], juvenile = site.rate[JUVENILE_SURVIVAL];
  Real young = site.rate[YOUNG_SURVIVAL], adult = site.rate[ADULT_SURVIVAL];
  if (any_lane((effects.productivity != 0.0f) | (effects.juvenile_survival != 0.0f) | (effects.adult_survival != 0.0f))) {
    productivity *= exp(effects.productivity);
    juvenile = shift_logit(juvenile, effects.juvenile_survival);
    young = shift_logit(young, effects.young_survival);
    adult = shift_logit(adult, effects.adult_survival);
  }
  const Real form = p.density_dependence;
  if (any_lane(form != (float)NO_DENSITY)) {
    const Real load = value_or(site.pairs / site.rate[CAPACITY], 0.0f);
    Real factor = select(form == (float)CEILING, 1.0f / max(load, 1.0f), 1.0f);
    factor = select(form == (float)BEVERTON_HOLT, 1.0f / (1.0f + load), factor);
    factor = select(form == (float)RICKER, exp(load / -LOG2_E), factor);
    const Mask on_survival = p.density_acts_on == 1.0f;
    productivity *= select(on_survival, 1.0f, factor);
    young *= select(on_survival, factor, 1.0f);
    adult *= select(on_survival, factor, 1.0f);
  }
  return {productivity * p.female_share * power(juvenile, p.first_breeding), young, adult};
}

// The chance of recruiting k years after the age of first breeding, if not yet recruited.
DEVICE Real recruitment(const Site& site, int k) { return k < WAITING_AGES ? Real(site.rate[RECRUITMENT + k]) : Real(1.0f); }

// Per adult, in a closed colony that has long grown by `growth` a year.
struct Structure { Real young, older, waiting[WAITING_AGES]; };

DEVICE Structure structure_at(const Parameters& p, const Site& site, const Rates& rates, Real growth) {
  const Real shrink = 1.0f / growth;
  Structure stable;
  Real unrecruited = rates.recruits_per_pair * p.breeding_probability * power(shrink, p.first_breeding);
  stable.young = unrecruited * recruitment(site, 0);
  Real joining = stable.young * rates.young_survival * shrink;
  UNROLL for (int k = 0; k < WAITING_AGES; k++) {
    stable.waiting[k] = unrecruited * (1.0f - recruitment(site, k));
    unrecruited = stable.waiting[k] * (k ? rates.adult_survival : rates.young_survival) * shrink;
    joining += unrecruited * recruitment(site, k + 1);
  }
  stable.older = ratio(joining * growth, growth - rates.adult_survival);
  return stable;
}

// The mean size of the cohort born some years ago to the pairs that the earlier counts show.
OUTLINED Real bred_before_the_start(const Colonies run, int i, Real years_ago, Real pairs_if_unknown) {
  Real mean = 0.0f;
  for (int k = 1; any_lane(years_ago >= (float)k); k++) {
    if (!any_lane(years_ago == (float)k)) continue;
    const Real earlier = unexplained::colony_at(run, i).earlier[k - 1];
    const Rates rates = rates_at(run.parameters, run.site[i], year_effects(run, unexplained::BEFORE_THE_START - k, i));
    mean = select(years_ago == (float)k, select(earlier < 0.0f, pairs_if_unknown, earlier) * rates.recruits_per_pair, mean);
  }
  return mean;
}

DEVICE void start_colony(const Colonies& run, int i) {
  const Parameters& p = run.parameters;
  Site& site = run.site[i];
  const Real pairs = scaled_start(run, unexplained::wanted(run) ? Real(site.pairs) : starting_pairs(run, i));
  site.pairs = pairs;
  const Rates rates = rates_at(p, site, {0.0f, 0.0f, 0.0f, 0.0f});

  // The stable growth rate is the one at which young and older adults add up to all of them.
  Real low = max(rates.adult_survival, 0.05f), high = 64.0f;
  for (int halving = 0; halving < 24; halving++) {
    const Real middle = 0.5f * (low + high);
    const Structure trial = structure_at(p, site, rates, middle);
    const Mask faster = trial.young + trial.older > 1.0f;
    low = select(faster, middle, low);
    high = select(faster, high, middle);
  }
  const Structure stable = structure_at(p, site, rates, high);
  const Real adults = run.hold(floor(pairs / p.breeding_probability + 0.5f));
  site.young = floor(fma(adults, stable.young, 0.5f));
  site.older = adults - site.young;
  UNROLL for (int k = 0; k < WAITING_AGES; k++) site.waiting[k] = run.hold(floor(fma(adults, stable.waiting[k], 0.5f)));

  Counts counts(run.stream(0, i, BACKCAST));
  for (int k = 0; k < OLDEST_FIRST_BREEDING; k++) {
    const Real years_ago = p.first_breeding - (k + 1.0f);
    Real mean = only_if(years_ago > 0.0f, pairs * rates.recruits_per_pair / power(high, years_ago));
    if (unexplained::wanted(run) && any_lane(years_ago > 0.0f))
      mean = select(unexplained::starts_from_history(p), bred_before_the_start(run, i, years_ago, pairs / power(high, years_ago)), mean);
    site.cohort[k] = run.hold(counts.poisson(k, mean));
  }
  site.log_start = log(max(pairs, 0.5f));
  site.log_trend = 0.0f;
  site.log_sum = 0.0f;
  site.censuses = one_if(pairs > 0.0f);
  site.mean_year = 0.0f;
  site.year_squares = 0.0f;
}

DEVICE Real kernel_weight(const Colonies& run, int from, int to) {
  // Measured beyond the nearest colony, so that the weights cannot all vanish.
  return exp(-run.inputs.extra_distances[from * run.sites + to] / run.parameters.dispersal_distance);
}

// The chance of moving between two different colonies, before `dispersal_scale`.
DEVICE Real route(const Colonies& run, int age_class, int from, int to) {
  const Parameters& p = run.parameters;
  const int draws = (int)run.inputs.dispersal_draws[0];
  const float* by_draw = run.inputs.dispersal + ((age_class * run.sites + from) * run.sites + to) * draws;
  Real chance = draws > 1 ? gather(by_draw, to_int(run.population.draw)) : Real(by_draw[0]);
  const Mask by_distance = is_set(p.dispersal_distance);
  if (any_lane(by_distance)) {
    const Real leaving = age_class == JUVENILE ? p.juvenile_leaving : p.adult_leaving;
    chance = select(by_distance, leaving * kernel_weight(run, from, to) / run.site[from].kernel_sum, chance);
  }
  return only_if((p.closed_colony != from + 1.0f) & (p.closed_colony != to + 1.0f), chance);
}

DEVICE void add_up_routes(const Colonies& run, int from) {
  Site& site = run.site[from];
  site.kernel_sum = 0.0f;
  const bool by_distance = any_lane(is_set(run.parameters.dispersal_distance));
  const int destinations = by_distance || run.inputs.has_routes[0] != 0.0f ? run.sites : 0;
  if (by_distance)
    for (int to = 0; to < run.sites; to++) if (to != from) site.kernel_sum += kernel_weight(run, from, to);
  for (int age_class = 0; age_class < AGE_CLASSES; age_class++) {
    Real leaving = 0.0f, last = 0.0f;
    for (int to = 0; to < destinations; to++) {
      if (to == from) continue;
      const Real chance = route(run, age_class, from, to);
      leaving += chance;
      last = select(chance > 0.0f, (float)to, last);
    }
    site.leaving[age_class] = leaving;
    site.last_destination[age_class] = last;
  }
}

// Roughly what the year effects add to the variance of a colony's log growth.
DEVICE Real growth_variance(const Colonies& run) {
  using unexplained::square;
  const Parameters& p = run.parameters;
  Real variance = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    const Stored<Real>* rate = run.site[i].rate;
    const Real of_recruits = square(p.productivity_sd) + square(p.first_breeding * (1.0f - rate[JUVENILE_SURVIVAL]) * p.juvenile_survival_sd);
    variance += square(1.0f - rate[ADULT_SURVIVAL]) * (square(rate[ADULT_SURVIVAL] * p.adult_survival_sd) + of_recruits);
  }
  return variance / (float)run.sites;
}

DEVICE void start(const Colonies& run) {
  const float draws = run.inputs.rate_shape[2];
  const Real at_random = floor(uniform(run.stream(0, 0, POSTERIOR_DRAW).block().word[0]) * draws);
  run.population.draw = min(value_or(run.parameters.table_draw, at_random), draws - 1.0f);
  for (int i = 0; i < run.sites; i++) look_up_rates(run, i, 0);
  if (unexplained::wanted(run)) unexplained::start_colonies(run, growth_variance(run));
  for (int i = 0; i < run.sites; i++) {
    start_colony(run, i);
    add_up_routes(run, i);
  }
}

// Recruits at the age of first breeding, later recruits, and the young and older survivors.
enum Group { FIRST_RECRUITS, LATER_RECRUITS, YOUNG_SURVIVORS, OLDER_SURVIVORS, GROUPS };

DEVICE void move(const Colonies& run, int year, int from, int group, Real birds) {
  const int age_class = group <= LATER_RECRUITS ? JUVENILE : group == YOUNG_SURVIVORS ? YOUNG : ADULT;
  auto arrivals = [&](int i) INLINED -> Stored<Real>& {
    return group == FIRST_RECRUITS ? run.site[i].next_young : run.site[i].next_older;
  };
  const Site& origin = run.site[from];
  Counts counts(run.stream(year, from, MOVES + group));
  Real chance_left = origin.leaving[age_class];
  Real leavers = counts.binomial(from, birds, min(1.0f, chance_left * run.parameters.dispersal_scale));
  arrivals(from) += birds - leavers;
  for (int to = 0; to < run.sites && any_lane(leavers > 0.0f); to++) {
    if (to == from) continue;
    const Real chance = route(run, age_class, from, to);
    // The last destination takes all who are left, whatever rounding has done to `chance_left`.
    const Mask last = origin.last_destination[age_class] == (float)to;
    arrivals(to) += counts.take(to, leavers, chance, select(last, chance, max(chance, chance_left)));
    chance_left -= chance;
  }
}

DEVICE void advance_colony(const Colonies& run, int year, int i) {
  const Parameters& p = run.parameters;
  Site& site = run.site[i];
  if (SCENARIOS || run.inputs.rate_shape[1] > 0.0f) look_up_rates(run, i, year);
#if SCENARIOS
  const Closure managed = closure(run, year, i);
  site.rate[PRODUCTIVITY] = only_if(!managed.closed, site.rate[PRODUCTIVITY]);
  site.young = only_if(!managed.killed, site.young);
  site.older = only_if(!managed.killed, site.older);
#endif
  const Rates rates = rates_at(p, site, year_effects(run, year, i));
  Counts counts(run.stream(year, i, BIRTHS_AND_DEATHS));

  const Real born = run.hold(counts.poisson(0, site.pairs * rates.recruits_per_pair));
  Real unrecruited = select(p.first_breeding == 1.0f, born, site.cohort[0]);
  for (int k = 0; any_lane(p.first_breeding > k + 1.0f); k++)
    site.cohort[k] = select(p.first_breeding == k + 2.0f, born, site.cohort[k + 1]);

  Real first_recruits = unrecruited, later_recruits = 0.0f;
  const Real waiting = (site.waiting[0] + site.waiting[1]) + (site.waiting[2] + site.waiting[3]);
  if (any_lane((recruitment(site, 0) < 1.0f) | (waiting > 0.0f))) {
    for (int k = 0; k < WAITING_AGES; k++) {
      const Real recruits = counts.binomial(4 + 2 * k, unrecruited, recruitment(site, k));
      if (k == 0) first_recruits = recruits;
      else later_recruits += recruits;
      const Real still_waiting = unrecruited - recruits;
      unrecruited = counts.binomial(5 + 2 * k, site.waiting[k], k ? rates.adult_survival : rates.young_survival);
      site.waiting[k] = still_waiting;
    }
    later_recruits = run.hold(later_recruits + unrecruited);
  }

  for (int group = 0; group < GROUPS; group++) {
    Real birds = group == FIRST_RECRUITS ? first_recruits : later_recruits;
    if (group >= YOUNG_SURVIVORS) {
      const bool young = group == YOUNG_SURVIVORS;
      birds = counts.binomial(group, young ? site.young : site.older, young ? rates.young_survival : rates.adult_survival);
    }
    if (any_lane(birds > 0.0f)) move(run, year, i, group, birds);
  }
}

#if SCENARIOS
// Birds that would settle at a closed colony go on to open ones: along its routes, or evenly if
// none of those is open.
DEVICE void evacuate(const Colonies& run, int year, int from, Mask closed) {
  const Real cut_off = run.parameters.closed_colony;
  auto is_open = [&](int to) INLINED { return one_if(!closure(run, year, to).closed & (cut_off != to + 1.0f) & (cut_off != from + 1.0f)); };
  auto routed = [&](int to) INLINED {
    return is_open(to) * (route(run, JUVENILE, from, to) + route(run, YOUNG, from, to) + route(run, ADULT, from, to));
  };
  Real any_route = 0.0f, total = 0.0f, last = -1.0f;
  for (int to = 0; to < run.sites; to++) if (to != from) any_route += routed(to);
  auto weight = [&](int to) INLINED { return to == from ? Real(0.0f) : select(any_route > 0.0f, routed(to), is_open(to)); };
  for (int to = 0; to < run.sites; to++) {
    total += weight(to);
    last = select(weight(to) > 0.0f, (float)to, last);
  }
  for (int older = 0; older < 2; older++) {
    auto settled = [&](int i) INLINED -> Stored<Real>& { return older ? run.site[i].next_older : run.site[i].next_young; };
    Counts counts(run.stream(year, from, EVACUATION + older));
    Real birds = run.hold(only_if(closed, settled(from))), left = total;
    settled(from) = only_if(!closed, settled(from));
    for (int to = 0; to < run.sites; to++) {
      const Real own = weight(to);
      settled(to) += counts.take(to, birds, own, select(last == (float)to, own, max(own, left)));
      left -= own;
    }
  }
}

DEVICE void manage(const Colonies& run, int year) {
  for (int i = 0; i < run.sites; i++) {
    const Mask closed = closure(run, year, i).closed;
    if (any_lane(closed)) evacuate(run, year, i, closed);
  }
  for (int i = 0; i < run.sites; i++) run.site[i].pairs = run.site[i].next_young + run.site[i].next_older;
  remove_and_add_birds(run, year, [&](int i) INLINED -> Stored<Real>& { return run.site[i].pairs; });
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    const Real before = site.next_young + site.next_older;
    const Mask altered = site.pairs != before;
    if (!any_lane(altered)) continue;
    const Block block = run.stream(year, i, BIRD_ROUNDING).block();
    const Real adults = round_at_random(site.pairs, uniform(block.word[0]));
    const Real young = min(adults, round_at_random(site.next_young * min(1.0f, ratio(adults, before)), uniform(block.word[1])));
    site.next_older = select(altered, adults - young, site.next_older);
    site.next_young = select(altered, young, site.next_young);
  }
}
#endif

OUTLINED void change_unexplained(const Colonies run, int year) {
  auto breeders = [&](int i) INLINED -> Real { return run.site[i].next_young + run.site[i].next_older; };
  unexplained::change_colonies(run, year, breeders, [&](int i, Real of_breeders, Real of_young, Bits word) INLINED {
    Site& site = run.site[i];
    // Steps of the golden ratio make one uniform serve every class.
    Real u = uniform(word);
    auto scale = [&](Stored<Real>& birds, Real factor) INLINED {
      birds = select(factor == 1.0f, birds, run.hold(round_at_random(only_if(factor != 1.0f, birds * factor), u)));
      u += 0.618034f;
      u -= floor(u);
    };
    scale(site.next_young, of_breeders);
    scale(site.next_older, of_breeders);
    for (int k = 0; k < WAITING_AGES; k++) scale(site.waiting[k], of_young);
    for (int k = 0; any_lane(run.parameters.first_breeding > k + 1.0f); k++)
      scale(site.cohort[k], select(run.parameters.first_breeding > k + 1.0f, of_young, 1.0f));
  });
}

DEVICE void follow_growth(Site& site, float year, int years) {
  const Mask occupied = site.pairs > 0.0f;
  const Real change = only_if(occupied, log(max(site.pairs, 0.5f)) - site.log_start), late = only_if(occupied, year - site.mean_year);
  site.log_trend += (year - 0.5f * years) * change;
  site.log_sum += change;
  site.censuses += one_if(occupied);
  site.mean_year += ratio(late, site.censuses);
  site.year_squares += late * (year - site.mean_year);
}

DEVICE void step(const Colonies& run, int year) {
  for (int i = 0; i < run.sites; i++) {
    run.site[i].next_young = 0.0f;
    run.site[i].next_older = 0.0f;
  }
  for (int i = 0; i < run.sites; i++) advance_colony(run, year, i);
  if (unexplained::wanted(run)) change_unexplained(run, year);
#if SCENARIOS
  manage(run, year);
#endif
  for (int i = 0; i < run.sites; i++) {
    Site& site = run.site[i];
    site.young = run.hold(site.next_young);
    site.older = run.hold(site.next_older);
    site.pairs = Counts(run.stream(year, i, SKIPPING)).binomial(0, run.hold(site.young + site.older), run.parameters.breeding_probability);
    follow_growth(site, year + 1.0f, run.years);
  }
}

DEVICE Real other_birds(const Colonies& run) {
  Real birds = 0.0f;
  for (int i = 0; i < run.sites; i++) {
    const Site& site = run.site[i];
    birds += site.young + site.older;
    for (int k = 0; k < WAITING_AGES; k++) birds += site.waiting[k];
    for (int k = 0; any_lane(run.parameters.first_breeding > k + 1.0f); k++)
      birds += only_if(run.parameters.first_breeding > k + 1.0f, site.cohort[k]);
  }
  return birds;
}

DEVICE void finish(const Colonies& run) {
  for (int i = 0; i < run.sites; i++) {
    const Site& site = run.site[i];
    const Real slope = ratio(site.log_trend - (site.mean_year - 0.5f * run.years) * site.log_sum, site.year_squares);
    run.tally.measure(run.slots.growth_rate, only_if(site.censuses > 1.0f, exp(slope)), i);
  }
}

}  // namespace colony
