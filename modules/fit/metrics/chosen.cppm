module;
#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <variant>
#include <vector>
module symsplit:chosen_metric;
import :batches;
import :block_metric;
import :diagonal_metric;
import :erased_problem;
import :factored_metric;
import :fit_problem;
import :kronecker_metric;
import :local_hessian;
import :metric;
import :metric_plan;
import :problem_shape;
import :random;
import :row_sample;
import :vector;

namespace symsplit {

metric_plan plan_for(const fit_problem& problem, metric_effort effort) {
  effort.is_convex = problem.is_convex;
  return plan_metric(problem.shape(), effort);
}

/// The metric that suits a problem's shape, in the problem's own coordinates.
class chosen_metric {
  template <Metric... M>
  using one_of = std::variant<M...>;
  using any_metric = one_of<factored_metric, block_metric, kronecker_metric, diagonal_metric>;

 public:
  chosen_metric(const fit_problem& problem, const vector<>& x, std::uint64_t seed, metric_effort effort)
      : plan_(plan_for(problem, effort)),
        share_(static_cast<double>(plan_.rows) / static_cast<double>(problem.size())),
        metric_(build(problem, x, seed, effort)) {
    blur_ = h_.loss_curvature > 0 ? 2 * noise_in(h_.blur) / h_.loss_curvature : 0;
    if (effort.careful)
      quality_ = std::visit([&](const auto& m) { return quality_of(m); }, metric_);
    else if (problem.is_convex)
      h_.point = h_.diagonal = h_.blur = zeros(0);  // Each is as large as x.
  }

  /// Unless it is careful or F is not convex, only the centres and magnitudes.
  const local_hessian& hessian() const { return h_; }
  bool is_factored() const { return plan_.kind == metric_kind::factored; }
  bool is_sampled() const { return share_ < 1; }
  double cost_in_passes() const { return plan_.passes; }

  /// The most that rounding in the data could add to gᵀM⁻¹g, where F has this size.
  double blur_at(double objective) const { return blur_ * objective; }

  /// M⁻¹g
  vector<> solve(vector<> g) const {
    h_.centre_gradient(entries(g));
    std::visit([&](const auto& m) { m.solve(entries(g)); }, metric_);
    h_.centre_step(entries(g), -1);
    return g;
  }

  /// sᵀMs
  double square(vector<> s) const {
    h_.centre_step(entries(s));
    return std::visit([&](const auto& m) { return m.square(entries(s)); }, metric_);
  }

  // Only a careful one has these.

  const metric_quality& quality() const { return quality_; }

  /// A μ with ∇²F ⪰ μM. The rows left out of the sample can only add curvature.
  double least_ratio() const { return share_ * quality_.least_ratio; }

  /// Σ gⱼ²/Hⱼⱼ for a rough metric, which may far exceed H in some coordinates and so hide them; else 0.
  double diagonal_size(vector<> g) const {
    h_.centre_gradient(entries(g));
    double sum = 0;
    for (std::size_t j = 0; j < g.size() && !is_factored(); ++j) sum += g(j) * g(j) / entry_of(h_, j).unit();
    return sum;
  }

  /// The square of g's part that H cannot answer, in units of what rounding could give.
  double along_null_space(vector<> g) const {
    h_.centre_gradient(entries(g));
    for (std::size_t j = 0; j < g.size(); ++j)
      if (g(j) != 0 && entry_of(h_, j).is_flat()) return std::numeric_limits<double>::infinity();
    return is_factored() ? std::get<factored_metric>(metric_).along_null_space(entries(g)) : 0;
  }

 private:
  static std::span<double> entries(vector<>& x) { return {x.data(), x.size()}; }

  any_metric build(const fit_problem& problem, const vector<>& x, std::uint64_t seed,
                   const metric_effort& effort) {
    const batch among = effort.among;
    auto rows = sample_rows(among.empty() ? problem.size() : among.size(), plan_.rows, seed, 1);
    for (std::size_t& i : rows) i = among.empty() ? i : among[i];
    if (problem.is_convex) problem.count(rows.size());
    h_ = problem.hessian(rows, x, effort.careful ? hessian_use::careful : hessian_use::guide);
    any_metric made = [&]() -> any_metric {
      switch (plan_.kind) {
        case metric_kind::factored:
          return factored_metric(h_);
        case metric_kind::full:
          return block_metric(h_, plan_.members, h_.form());
        case metric_kind::block:
          return block_metric(h_, plan_.members, h_.form_columns(plan_.members));
        case metric_kind::kronecker:
          return kronecker_metric(h_, plan_.members);
        default:
          return diagonal_metric(h_, problem.shape().is_wide());
      }
    }();
    h_.forget_rows();
    return made;
  }

  static metric_quality quality_of(const factored_metric& metric) { return metric.quality(); }

  /// Of a rough metric it is known only that H ⪰ λI.
  metric_quality quality_of(const auto& metric) const {
    double in_diagonal = 0;
    for (std::size_t j = 0; j < h_.diagonal.size(); ++j)
      in_diagonal += h_.magnitudes(j) / entry_of(h_, j).unit();
    return {.least_ratio = std::min(1.0, h_.convexity / metric.norm_bound()),
            .amplification = std::max(noise_in(h_.magnitudes), in_diagonal)};
  }

  /// eᵀM⁻¹e, for one draw of independent errors with these variances.
  double noise_in(vector<> variances) const {
    random_stream random(0);
    for (double& e : variances.storage())
      e = e == 0 ? 0 : std::sqrt(12 * std::abs(e)) * (random.uniform() - 0.5);
    vector<> solved = variances;
    std::visit([&](const auto& m) { m.solve(entries(solved)); }, metric_);
    return dot(variances, solved);
  }

  metric_plan plan_;
  double share_;
  local_hessian h_;
  any_metric metric_;
  metric_quality quality_;
  double blur_ = 0;
};

}  // namespace symsplit
