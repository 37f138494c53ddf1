/// The cheap steps under a penalty R. Each minimises R plus a quadratic model of F, on a working set. A step
/// that fails is not cut, which would spoil its exact zeros, but found again with more damping. A period is a
/// round of steps on one set.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:proximal_newton;
import :convergence;
import :line_search;
import :stage;
import :working_set;

namespace symsplit {

/// B = B₀ + Σₖ ± uₖuₖᵀ: the working set's Hessian, with BFGS's corrections. Its vectors have an entry for
/// each coordinate of the set.
class quadratic_model {
  static constexpr std::size_t most_terms = 32;  // Two for each step.

 public:
  explicit quadratic_model(const working_set& set)
      : set_(set), first_diagonal_(zeros(set.coordinates().size())), terms_(size() * most_terms) {
    constexpr double ridge = 1e-9;  // Keeps B₀ definite where columns repeat.
    for (std::size_t k = 0; k < size(); ++k)
      first_diagonal_(k) = set.hessian().entry(set.coordinates()[k]).damped() * (1 + ridge);
    diagonal_ = first_diagonal_;
  }

  bool is_full() const { return count_ == most_terms; }

  vector<> times(const vector<>& s) const {
    partial_product made(*this);
    for (std::size_t k = 0; k < size(); ++k) made.add(k, s(k));
    auto image = zeros(size());
    for (std::size_t k = 0; k < size(); ++k) image(k) = made.at(k, s(k));
    return image;
  }

  /// Makes B s = y; or, where that would lose most of the curvature along s, goes part of the way (Powell).
  void learn(const vector<>& s, vector<> y) {
    constexpr double least_share = 0.1;
    const vector<> image = times(s);
    const double expected = dot(s, image);
    if (!(expected > 0) || is_full()) return;
    if (const double found = dot(s, y); found < least_share * expected) {
      const double share = (1 - least_share) * expected / (expected - found);
      scale(y, share);
      add_scaled(y, 1 - share, image);
    }
    add_term(y, dot(s, y));
    add_term(image, expected);
  }

  /// The z that minimises g·(z − x) + (damping/2) (z − x)ᵀB(z − x) + R(z), by coordinate descent, as nearly
  /// as this much work allows.
  vector<> minimizer(const vector<>& x, const vector<>& g, const any_penalty& penalty, double damping,
                     double work) const {
    constexpr double least_sweeps = 20, most_sweeps = 5000;
    constexpr double settled_share = 1e-6;  // Of the gain so far. A sweep that adds less is the last.
    constexpr double least_share = 1e-6;    // Of B₀'s diagonal. The corrections' rounding can take the rest.
    constexpr std::size_t prox_work = 20;
    const auto sweep_work = static_cast<double>(size() * (prox_work + 2 * count_) + set_.block().size());
    vector<> z = x;
    partial_product moved(*this);
    double total = 0;
    for (double sweeps = std::clamp(work / (sweep_work + 1), least_sweeps, most_sweeps); sweeps > 0;) {
      double gain = 0;
      for (std::size_t k = 0; k < size(); ++k) {
        const double curvature = damping * std::max(diagonal_(k), least_share * first_diagonal_(k));
        const double slope = g(k) + damping * moved.at(k, z(k) - x(k));
        const double next = penalty.prox(set_.coordinates()[k], z(k) - slope / curvature, 1 / curvature);
        if (next == z(k)) continue;
        gain += curvature * (next - z(k)) * (next - z(k));
        moved.add(k, next - std::exchange(z(k), next));
      }
      total += gain;
      sweeps = gain > settled_share * total ? sweeps - 1 : 0;
    }
    return z;
  }

 private:
  /// B s, kept up as the entries of s change one at a time.
  class partial_product {
   public:
    explicit partial_product(const quadratic_model& model)
        : b_(model), in_block_(model.set_.members()), along_(most_terms) {}

    inline void add(std::size_t k, double change) {
      const double* const line = k < in_block_.size() ? &b_.set_.block().flat(k * in_block_.size()) : nullptr;
      for (std::size_t i = 0; line && i < in_block_.size(); ++i) in_block_[i] += change * line[i];
      for (std::size_t t = 0; t < b_.count_; ++t) along_[t] += change * b_.terms_[k * most_terms + t];
    }

    /// Entry k, given that of s.
    inline double at(std::size_t k, double own) const {
      const double* const u = &b_.terms_[k * most_terms];
      double added = 0;
      double taken = 0;
      for (std::size_t t = 0; t < b_.count_; t += 2) {
        added += u[t] * along_[t];
        taken += u[t + 1] * along_[t + 1];
      }
      return b_.first_diagonal_.flat(k) * own + (k < in_block_.size() ? in_block_[k] : 0) + (added - taken);
    }

   private:
    const quadratic_model& b_;
    std::vector<double> in_block_, along_;
  };

  std::size_t size() const { return first_diagonal_.size(); }

  /// ± uuᵀ/extent, with the signs in turn.
  void add_term(const vector<>& u, double extent) {
    for (std::size_t k = 0; k < size(); ++k) {
      const double entry = terms_[k * most_terms + count_] = u(k) / std::sqrt(extent);
      diagonal_(k) += count_ % 2 == 0 ? entry * entry : -entry * entry;
    }
    ++count_;
  }

  const working_set& set_;
  vector<> first_diagonal_, diagonal_;  // Of B₀ and of B.
  std::vector<double> terms_;
  std::size_t count_ = 0;
};

class proximal_round {
 public:
  proximal_round(fit_context& fit, const working_set& set, stagnation& progress)
      : fit_(fit),
        progress_(progress),
        problem_(fit.problem),
        x_(fit.run.x),
        set_(set),
        h_(set.hessian()),
        model_(set),
        g_(h_.centred_gradient(problem_.gradient(x_))),
        wanted_(goal::at(problem_, fit.options.tolerance, x_, h_)) {}

  /// Takes steps until a new working set would pay. Returns whether x is ready for its check instead.
  bool run() {
    constexpr double changing_share = 0.05;  // Of F. After such a fall the Hessian has changed.
    constexpr double good_reduction = 1e-4;  // A full model that has gained less had too small a sample.
    constexpr double least_steps = 2;        // The first has no correction to go by.
    double first_decrement = 0;
    for (double taken = 0;; ++taken) {
      propose(length_);
      const double decrement = decrement_ / length_;  // As it would be without damping.
      if (descent_test(wanted_, fit_.is_convex, x_, distance(to_, x_), decrement, h_.rounding_at(x_) / 2)
              .is_met())
        return fall_ <= wanted_.scale;  // After a greater fall, the aim was set by a stale F.
      const bool has_paid = taken >= std::max(least_steps, set_.passes());
      const bool is_stale = fall_ > changing_share * wanted_.scale;
      if (model_.is_full() || (has_paid && is_stale) || !move()) {
        if (model_.is_full() && decrement > good_reduction * first_decrement) ++fit_.widening;
        progress_.note(decrement, stagnation::of_many_steps, stagnation::other_fall * wanted_.scale);
        return progress_.has_set_in() || taken == 0;
      }
      if (taken == 0) first_decrement = decrement;
    }
  }

 private:
  /// Sets the step with a damping of 1/t, the point that it leads to, and its decrement.
  void propose(double t) {
    constexpr double least_work = 2e6;                                       // About a millisecond.
    const double work = std::max(problem_.shape().entries / 2, least_work);  // About a pass.
    const vector<> from = set_.part_of(x_);
    const vector<> z = model_.minimizer(from, set_.part_of(g_), problem_.penalty(), 1 / t, work);
    step_ = plus(z, -1, from);
    decrement_ = dot(step_, model_.times(step_)) / t;
    to_ = x_;
    for (std::size_t k = 0; k < z.size(); ++k) to_(set_.coordinates()[k]) = z(k);
    to_ = problem_.normalized(h_.uncentred_end(x_, std::move(to_)));
  }

  /// Searches along the path that damping gives. Returns false if it cannot move.
  bool move() {
    constexpr double recovery = 4;        // Of the length, after each move.
    constexpr double short_share = 0.25;  // Of F. The model is good enough for that much.
    vector<> g;
    const auto slope_at = [&](double t) {
      const bool was_cut = t < length_;
      if (was_cut) propose(t);
      if (!(decrement_ > 0) || is_lost_in_rounding(problem_, h_, x_, to_, decrement_)) return HUGE_VAL;
      const bool is_guarded =
          !fit_.is_convex && (was_cut || is_long_move(h_, x_, plus(to_, -1, x_), decrement_));
      const double halfway = is_guarded ? slope(problem_.gradient(plus(x_, 0.5, plus(to_, -1, x_)))) : 0;
      g = h_.centred_gradient(problem_.gradient(to_));
      const double last = is_finite(g) ? slope(g) : HUGE_VAL;
      return is_guarded ? valley_slope(halfway, last) : last;
    };
    const auto is_lower = [&](double, double last) {
      return !fit_.is_convex ||
             lowers_convex(problem_, x_, to_, {-decrement_, last * decrement_}, short_share * wanted_.scale);
    };
    const double t =
        line_search(fit_.is_convex ? convex_search : cautious_search, slope_at, is_lower, length_);
    if (t == 0) return false;
    const double fall = decrement_ * (1 - slope(g)) / 2;
    for (double* const total : {&fall_, &progress_.fall, &fit_.checks.fall}) *total += fall;
    model_.learn(step_, set_.part_of(plus(g, -1, g_)));
    length_ = std::min(1.0, recovery * t);
    x_ = to_;
    g_ = std::move(g);
    fit_.run.step = 1;
    return true;
  }

  /// Of F + R along the step, where F has this centred gradient. At the start it is about −decrement.
  double slope(const vector<>& g) const { return dot(step_, set_.part_of(plus(g, -1, g_))) / decrement_ - 1; }

  fit_context& fit_;
  stagnation& progress_;
  fit_problem& problem_;
  vector<>& x_;
  const working_set& set_;
  const local_hessian& h_;
  quadratic_model model_;
  vector<> g_, step_, to_;
  goal wanted_;
  double decrement_ = 0, length_ = 1, fall_ = 0;
};

class proximal_newton_stage final : public stage {
 public:
  using stage::stage;

  outcome advance() override {
    working_set set = fit_.choose_working_set();
    if (!proximal_round(fit_, set, progress_).run()) return {next::same_stage, true};
    // A user's F takes its scale from the Hessian, so its check needs one at the new x.
    if (problem_.linear()) fit_.handed_over = std::move(set);
    return {next::confirmation};
  }
};

}  // namespace symsplit
