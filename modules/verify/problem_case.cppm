/// What the laws of a problem share: its generated points and batches, and the comparisons.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numeric>
#include <string_view>
#include <vector>
module symsplit.verify:problem_case;
import symsplit;
import :checker;
import :comparison;
import :problem_calls;
import :region;
import :report;

namespace symsplit {

using row_list = std::vector<std::size_t>;

/// a + factor b
vector<> plus(vector<> a, double factor, const vector<>& b) {
  add_scaled(a, factor, b);
  return a;
}

vector<> times(double factor, vector<> a) {
  scale(a, factor);
  return a;
}

vector<> axis(std::size_t dimension, std::size_t j) {
  auto u = zeros(dimension);
  u(j) = 1;
  return u;
}

/// Σ |aⱼ bⱼ|
double absolute_dot(const vector<>& a, const vector<>& b) {
  return std::inner_product(a.data(), a.data() + a.size(), b.data(), 0.0, std::plus{},
                            [](double p, double q) { return std::abs(p * q); });
}

struct problem_case {
  const problem_calls& problem;
  const verify_options& options;
  trial& one;

  vector<> centre() const { return options.around.size() > 0 ? options.around : zeros(problem.dimension); }

  /// A point within `radius` of the centre at which the gradient is finite, and the objective if it is
  /// needed.
  vector<> pick_point(std::string_view name = "x", bool needs_value = false) const;
  /// Points at which the problem need not be finite. `pick_probe` stays within `radius`, and
  /// `pick_wide_probe` may leave it.
  probe pick_probe() const;
  probe pick_wide_probe() const;
  bool has_finite_gradient(const vector<>& x) const;

  /// Distinct rows, which shrink to 0, 1, ….
  row_list pick_rows(std::size_t least = 1, std::size_t most = 300) const {
    row_list rows = all_rows();
    const std::size_t count = one.pick(least, std::min(most, problem.size));
    if (const auto seed = one.pick_seed(); seed > 0) random_stream(seed).sample(rows, count);
    rows.resize(count);
    one.note("rows", shown(rows));
    return rows;
  }

  row_list all_rows() const {
    row_list rows(problem.size);
    std::iota(rows.begin(), rows.end(), std::size_t{0});
    return rows;
  }

  vector<> sum(batch rows, const vector<>& x) const { return problem.sum(rows, x, 0); }
  vector<> mean(batch rows, const vector<>& x) const {
    return times(1 / static_cast<double>(rows.size()), sum(rows, x));
  }

  /// Σ |∇fᵢ(x)| in each coordinate, estimated from a sample of the rows. A sum's rounding is relative to
  /// this.
  vector<> magnitude(batch rows, const vector<>& x) const {
    auto total = zeros(x.size());
    const std::size_t stride = 1 + rows.size() / 512;
    for (std::size_t k = 0; k < rows.size(); k += stride) {
      const vector<> g = sum(rows.subspan(k, 1), x);
      for (std::size_t j = 0; j < g.size(); ++j) total(j) += static_cast<double>(stride) * std::abs(g(j));
    }
    return total;
  }

  /// Whether two sums of this magnitude are equal but for rounding. A coordinate's terms may have cancelled
  /// within each row, so each coordinate is also allowed a small share of the whole vector's magnitude.
  bool agree(const vector<>& a, const vector<>& b, const vector<>& magnitude) const {
    const double floor = 100 * problem.epsilon * norm(magnitude);
    for (std::size_t j = 0; j < a.size(); ++j)
      if (!(std::abs(a(j) - b(j)) <= std::sqrt(problem.epsilon) * magnitude(j) + floor)) return false;
    return true;
  }

  void require_same(const vector<>& found, const vector<>& wanted, const vector<>& magnitude,
                    std::string_view member, std::string_view source) const {
    if (found.size() != wanted.size() || !agree(found, wanted, magnitude))
      throw broken{fmt::format("{} gives {}, but {} gives {}.", member, shown(found), source, shown(wanted))};
  }

  /// f on the line through x along u. Steps are fractions of `length`, and f's rounding is relative to
  /// `size`.
  section along(const std::function<double(const vector<>&)>& f, const vector<>& x, const vector<>& u,
                double length, double size) const {
    return {[f, x, u](double t) { return f(plus(x, t, u)); },
            length * std::min(0.5, 16 * std::pow(problem.epsilon, 0.25)), 4 * problem.epsilon * size};
  }
};

law symmetry_law(const problem_calls& problem, const verify_options& options);
law gradient_law(const problem_calls& problem, const verify_options& options);
/// The laws of the optional concepts.
std::vector<law> refinement_laws(const problem_calls& problem, const verify_options& options);

}  // namespace symsplit
