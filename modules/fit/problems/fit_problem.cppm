/// The interface through which the stages see a problem. It is in double, whatever the problem's own number
/// type, so that the stages are compiled once.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:fit_problem;
import :penalty;
import :shard;

namespace symsplit {

/// A user's Hessian is formed and diagonalised for at most this many coordinates, which takes seconds.
constexpr std::size_t most_differenced = 1000;
constexpr std::size_t many_coordinates = 48;  ///< With fewer, the Hessian is always cheap to form.

/// A coordinate's units are estimated from the scatter of the rows' gradients, which needs this many rows.
/// With fewer, a large problem in mixed units may stall.
constexpr std::size_t rows_for_units = 32;

constexpr std::size_t stored_fields = 20;  ///< How many numbers follow the x in a snapshot's memory.

struct problem_shape {
  std::size_t rows = 0;
  coefficient_layout layout{};
  double entries = 0;  ///< The numbers that a pass reads, or a guess.
  bool is_linear = false;
  bool is_sparse = false;     ///< Each row involves few coordinates.
  bool has_curvature = true;  ///< The problem meets HasCurvature.
  bool has_objective = true;
  bool has_natural_zero = true;  ///< F has no arbitrary constant in it.
  std::size_t used_columns = 0;  ///< The columns that some row stores.
  /// For a sparse linear problem: the commonest columns in order, and a running total of their entries.
  std::vector<std::size_t> commonest{};
  std::vector<double> common_entries{};

  bool is_wide() const { return is_linear && used_columns > rows; }
};

/// The random stream for each use of a sample. The sampled start uses `start` and the numbers after it. The
/// second-order check also uses `start`.
enum class sample_for : std::uint64_t { other, preconditioner, dual_bound, start };

/// One row from each of `wanted` equal stretches, so that sorted data are covered evenly; or all the rows.
std::vector<std::size_t> sample_rows(std::size_t rows, std::size_t wanted, std::uint64_t seed = 0,
                                     sample_for use = sample_for::other, std::uint64_t turn = 0) {
  if (wanted >= rows) return first_rows(rows);
  random_stream random(seed, static_cast<std::uint64_t>(use) + turn);
  const double stretch = static_cast<double>(rows) / static_cast<double>(wanted);
  const auto start = [&](std::size_t k) {
    return k == wanted ? rows : static_cast<std::size_t>(stretch * static_cast<double>(k));
  };
  std::vector<std::size_t> sample(wanted);
  for (std::size_t k = 0; k < wanted; ++k) {
    random.choose({&sample[k], 1}, std::max<std::size_t>(start(k + 1) - start(k), 1));
    sample[k] += start(k);
  }
  return sample;
}

/// x + t s
inline vector<> plus(vector<> x, double t, const vector<>& s) {
  add_scaled(x, t, s);
  return x;
}

inline bool is_same_point(const vector<>& x, const vector<>& y) {
  return std::ranges::equal(x.storage(), y.storage());
}

class linear_fit;
class user_fit;

/// Counts the rows that are read, and caches F and ∇F at the last x. Neither includes the penalty R.
class fit_problem {
 public:
  fit_problem(shard& rows, problem_shape shape, any_penalty penalty)
      : rows_(rows), penalty_(std::move(penalty)), shape_(std::move(shape)) {}
  fit_problem(const fit_problem&) = delete;
  virtual ~fit_problem() = default;

  /// Exactly one of these two is not null.
  virtual linear_fit* linear() { return nullptr; }
  virtual user_fit* user() { return nullptr; }

  const problem_shape& shape() const { return shape_; }
  std::size_t size() const { return shape_.rows; }
  std::size_t dimension() const { return shape_.layout.size(); }
  const any_penalty& penalty() const { return penalty_; }
  bool is_alone() const { return rows_.is_alone(); }
  bool is_float() const { return rows_.is_float(); }
  double epsilon() const { return rows_.epsilon(); }
  double gradient_epsilon() const { return rows_.gradient_epsilon(); }

  const vector<>& gradient(const vector<>& x) {
    move_to(x);
    if (has_gradient_) return gradient_;
    if (waiting_start_) survey_with_reference(x);
    gradient_ = zeros(0);  // Frees its memory for the new one.
    remember_gradient(rows_.total(job::gradient, {}, x));
    count(size());
    return gradient_;
  }

  double objective(const vector<>& x) {
    move_to(x);
    if (!objective_) objective_ = counted(job::objective, size(), {}, x)(0);
    return *objective_;
  }

  double value(const vector<>& x) { return objective(x) + total_of(penalty_, x); }  ///< F + R

  /// Caches an F and ∇F that the caller has found in another way.
  void remember(const vector<>& x, double objective, vector<> gradient) {
    move_to(x);
    remember_gradient(std::move(gradient));
    objective_ = objective;
  }
  void forget() {
    has_gradient_ = false;
    objective_.reset();
  }

  /// F + R and ∇F at a trial point, without changing the cache.
  double probe_value(const vector<>& x) {
    return counted(job::objective, size(), {}, x)(0) + total_of(penalty_, x);
  }
  vector<> probe_gradient(const vector<>& x) { return counted(job::gradient, size(), {}, x); }

  /// Σ ∇fᵢ(x) over the rows; and Σ ∇fᵢ(x) − ∇fᵢ(anchor), for the anchor at which `gradient` was last taken.
  vector<> sum_gradients(batch rows, const vector<>& x) {
    return counted(job::batch_sum, rows.size(), rows, x);
  }
  vector<> sum_changes(batch rows, const vector<>& x, const vector<>& anchor) {
    return counted(job::batch_change, rows.size(), rows, x, anchor);
  }

  /// The mean Hessian of these rows. They must stay alive until the result's `finish_forming`.
  virtual local_hessian hessian(batch rows, const vector<>& x, hessian_use use) = 0;

  /// u ↦ ∇²F(x) u, if the problem has curvature. The map is valid until the next call.
  linear_map hessian_product(const vector<>& x) {
    counted(job::prepare_product, shape_.is_linear ? size() : 0, {}, x);
    return [this](const vector<>& u) { return counted(job::product, size(), {}, u); };
  }

  auto rounded(auto x) const { return rows_.rounded(std::move(x)); }
  double rounded_finite(double value) const {
    return std::isnan(value) ? 0
                             : rounded(std::clamp(value, -rows_.greatest_number(), rows_.greatest_number()));
  }

  /// Rounds x, and makes the classes' coefficients sum to zero, which leaves the loss unchanged. With a
  /// penalty only a free intercept is shifted, since R would change otherwise.
  vector<> normalized(vector<> x) const {
    if (!penalty_) return rows_.normalized(std::move(x));
    const coefficient_layout& layout = shape_.layout;
    if (layout.intercept == intercept_kind::free) {
      const vector<> shifted = rows_.normalized(x);
      for (std::size_t b = layout.columns; b < x.size(); b += layout.width()) x(b) = shifted(b);
    }
    return rounded(std::move(x));
  }

  /// Removes from a direction the shift that `normalized` would.
  vector<> projected(vector<> s) const {
    if (shape_.layout.outputs == 1) return s;
    return normalized(std::move(s));
  }

  /// Sets the reference that `relative_gradient` is measured against, and returns whether it is finite. The
  /// reference is ∇F(0), or else the gradient at the start, since a user's problem need not be defined at 0.
  /// A sample is enough for the gradient at a user's start, as its accuracy is not critical.
  bool measure_reference(const vector<>& start) {
    constexpr std::size_t sample_size = 4096, least_rows = 4 * sample_size;  // With fewer it saves little.
    const bool samples = !shape_.is_linear && size() > least_rows;
    const auto measure = [&](const vector<>& g, std::size_t terms) {
      reference_norm_ = norm(g) / static_cast<double>(terms);
      return is_finite(g);
    };
    const auto zero = zeros(dimension());
    const bool may_try_zero =
        shape_.is_linear || (shape_.has_curvature && is_same_point(allowed_by(penalty_, zero), zero));
    if (may_try_zero && measure(gradient(zero), 1)) return true;
    return samples ? measure(sum_gradients(sample_rows(size(), sample_size), start), sample_size)
                   : measure(gradient(start), 1);
  }

  /// Replaces `measure_reference` for a linear problem. The reference is computed later, in the same pass as
  /// a `survey` or just before the first gradient. That pass is counted here.
  void postpone_reference(const vector<>& start) {
    waiting_start_ = start;
    count(size());
  }

  /// Computes a postponed reference, and caches F and ∇F at x from the same pass.
  void survey(const vector<>& x) {
    if (!waiting_start_) return;
    const vector<> all = survey_with_reference(x);
    remember(x, all(2 * dimension()), vector_of(span_of(all).first(dimension())));
  }

  /// The norm of the shortest subgradient of F + R, over the reference.
  double relative_gradient(const vector<>& x) {
    gradient(x);
    return relative_gradient_at_point();
  }

  void count(std::size_t rows) {
    const double before = std::floor(passes_);
    passes_ += static_cast<double>(rows) / static_cast<double>(size());
    if (on_pass && std::floor(passes_) > before) on_pass(passes_, last_relative_gradient_);
  }
  double passes() const { return passes_; }
  std::function<void(double, double)> on_pass{};

  /// A checkpoint records what was remembered at x, so that a resumed fit counts the same passes.
  bool remembers_gradient(const vector<>& x) const { return has_gradient_ && is_same_point(x, point_); }
  bool remembers_objective(const vector<>& x) const { return objective_ && is_same_point(x, point_); }
  void restore(const vector<>& x, bool has_gradient, bool has_objective, double passes) {
    has_gradient_ &= has_gradient;
    if (!has_objective) objective_.reset();
    if (has_gradient) gradient(x);
    if (has_objective) objective(x);
    passes_ = passes;
  }

 protected:
  vector<> counted(job asked, std::size_t reads, batch rows, const vector<>& x, const vector<>& y = {}) {
    vector<> answer = rows_.total(asked, rows, x, y);
    count(reads);
    return answer;
  }

  shard& rows_;
  any_penalty penalty_;

 private:
  void remember_gradient(vector<> g) {
    gradient_ = std::move(g);
    has_gradient_ = true;
    if (on_pass && reference_norm_ > 0) last_relative_gradient_ = relative_gradient_at_point();
  }

  double relative_gradient_at_point() const {
    const double size = penalty_ ? norm(with_subgradient(penalty_, point_, gradient_)) : norm(gradient_);
    return size == 0 ? 0 : size / reference_norm_;
  }

  vector<> survey_with_reference(const vector<>& x) {
    vector<> all = rows_.total(job::survey, {}, x);
    vector<> reference = vector_of(span_of(all).subspan(dimension(), dimension()));
    if (!is_finite(reference)) reference = rows_.total(job::gradient, {}, *waiting_start_);
    reference_norm_ = norm(reference);
    waiting_start_.reset();
    return all;
  }

  void move_to(const vector<>& x) {
    if (is_same_point(x, point_)) return;
    point_ = x;
    forget();
  }

  problem_shape shape_;
  vector<> point_, gradient_;
  bool has_gradient_ = false;
  std::optional<double> objective_;
  std::optional<vector<>> waiting_start_;  // Set while the reference is postponed.
  double reference_norm_ = 0, last_relative_gradient_ = 1, passes_ = 0;
};

}  // namespace symsplit
