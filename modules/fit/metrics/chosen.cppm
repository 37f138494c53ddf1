module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <variant>
#include <vector>
module symsplit:chosen_metric;
import :batches;
import :diagonal_metric;
import :factored_metric;
import :fit_problem;
import :local_hessian;
import :metric;
import :random;
import :vector;

namespace symsplit {

/// How much work to put into a metric.
struct metric_effort {
  double widening = 0;    ///< The sample is four times as large for each.
  bool careful = false;   ///< See factored_metric.
  bool thorough = false;  ///< All the rows, and a factor, as far as those are affordable.
};

/// The metric that suits a problem's shape, in the problem's own coordinates.
class chosen_metric {
  template <Metric... M>
  using one_of = std::variant<M...>;
  using any_metric = one_of<factored_metric, diagonal_metric>;
  static constexpr double usual_work = 2e9, thorough_work = 1e11;  // Multiplications, to form and factor M.

 public:
  static bool factors(const fit_problem& problem, bool thorough = false) {
    const auto n = static_cast<double>(problem.size());
    const auto p = static_cast<double>(problem.dimension());
    return p * p * (std::min(n, 20 * p) + p / 3) <= usual_work ||
           (thorough && p <= 2048 && n * p * p <= thorough_work);
  }

  chosen_metric(const fit_problem& problem, const vector<>& x, std::uint64_t seed, metric_effort effort)
      : rows_(sample(problem, seed, effort)),
        share_(static_cast<double>(rows_.size()) / static_cast<double>(problem.size())),
        h_(problem.hessian(rows_, x)),
        metric_(factors(problem, effort.thorough)
                    ? any_metric(factored_metric(h_, effort.careful))
                    : any_metric(diagonal_metric(h_, x.size() > problem.size()))) {}
  chosen_metric(const chosen_metric&) = delete;

  const local_hessian& hessian() const { return h_; }
  bool is_factored() const { return std::holds_alternative<factored_metric>(metric_); }
  bool is_sampled() const { return share_ < 1; }

  const metric_quality& quality() const {
    return std::visit([](const auto& m) -> const metric_quality& { return m.quality(); }, metric_);
  }

  /// A μ with ∇²F ⪰ μM. The rows left out of the sample can only add curvature.
  double least_ratio() const { return share_ * quality().least_ratio; }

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

  double along_null_space(vector<> g) const {
    h_.centre_gradient(entries(g));
    for (std::size_t j = 0; j < g.size(); ++j)
      if (g(j) != 0 && is_flat(h_, j)) return std::numeric_limits<double>::infinity();
    return std::visit([&](const auto& m) { return m.along_null_space(entries(g)); }, metric_);
  }

 private:
  static std::span<double> entries(vector<>& x) { return {x.data(), x.size()}; }

  static std::vector<std::size_t> sample(const fit_problem& problem, std::uint64_t seed,
                                         metric_effort effort) {
    const auto p = static_cast<double>(problem.dimension());
    const double usual = std::max(20 * p, std::min(1e8 / (p * p), 2e4)) * std::pow(4, effort.widening);
    const double wanted = std::max(usual, effort.thorough ? thorough_work / (p * p) : 0);
    std::vector<std::size_t> rows = first_rows(problem.size());
    if (!factors(problem) || wanted >= static_cast<double>(rows.size())) return rows;
    random_stream(seed, 1).sample(rows, static_cast<std::size_t>(wanted));
    rows.resize(static_cast<std::size_t>(wanted));
    rows.shrink_to_fit();
    return rows;
  }

  std::vector<std::size_t> rows_;
  double share_;
  local_hessian h_;
  any_metric metric_;
};

}  // namespace symsplit
