// Fits a generated case, and judges what the fit claims by the case's minimum in quadruple precision.
// Include this after <cstdio>, quad_solver.hpp and `import symsplit`.
#pragma once

namespace fit_claims {
using namespace symsplit;

inline loss_kind loss_of(const fit_case& c) {
  if (c.loss == case_loss::huber) return loss_kind::huber;
  if (c.loss == case_loss::poisson) return loss_kind::poisson;
  if (c.loss == case_loss::squared_hinge) return loss_kind::squared_hinge;
  if (c.classes == 0) return loss_kind::squared;
  return c.classes == 2 ? loss_kind::logistic : loss_kind::softmax;
}

template <class T = double>
fit_result<T> fitted(const fit_case& c, bool is_sparse = false, fit_options<T> options = {}) {
  auto dense = allocate_matrix<T>(c.rows(), c.columns.size());
  sparse_matrix<T> sparse{.columns = c.columns.size()};
  auto labels = zeros<T>(c.rows());
  linear_options<T> settings{.l2 = c.l2, .weights = labels, .classes = c.classes};
  if (!c.intercept) settings.intercept = intercept_kind::none;
  if (c.penalized_intercept) settings.intercept = intercept_kind::penalized;
  for (std::size_t i = 0; i < c.rows(); ++i) {
    labels(i) = static_cast<T>(c.labels[i]);
    settings.weights(i) = static_cast<T>(c.weights[i]);
    for (std::uint32_t j = 0; j < c.columns.size(); ++j) {
      dense(i, j) = static_cast<T>(c.columns[j][i]);
      if (dense(i, j) == 0) continue;
      sparse.column_indices.push_back(j);
      sparse.values.push_back(dense(i, j));
    }
    sparse.row_starts.push_back(sparse.values.size());
  }
  if (c.l1 > 0 || c.net_l2 > 0) options.penalty = elastic_net(c.l1, c.net_l2);
  if (std::isfinite(c.lower) || std::isfinite(c.upper))
    options.penalty = bounds(c.lower, c.upper, options.penalty);
  return fit(linear_problem<T>(loss_of(c), is_sparse ? matrix_view<T>(sparse) : matrix_view<T>(dense), labels,
                               settings),
             options);
}

std::vector<quad> widened(const auto& x) { return {x.data(), x.data() + x.size()}; }

/// The distance from F* that docs/fit.md promises at an objective f.
inline double promised_gap(const fit_case& c, double f, double tolerance, double epsilon) {
  fit_case constant = c;
  constant.columns.clear();
  constant.intercept = true;
  constant.penalized_intercept = false;
  double baseline = std::abs(static_cast<double>(quad_solver(constant).solve().minimum));
  double weight = 0;
  double total = 0;
  for (std::size_t i = 0; i < c.rows(); ++i) {
    weight += c.weights[i];
    total += c.weights[i] * c.labels[i];
  }
  if (c.classes > 0 && c.loss != case_loss::squared_hinge)  // A class with no rows has a margin of −30.
    baseline = std::max(baseline, std::exp(-30) * weight / static_cast<double>(c.rows()));
  const double rounding =
      c.classes > 0 || c.loss == case_loss::poisson
          ? 0
          : 16 * std::pow(epsilon * total / weight, 2) * weight / static_cast<double>(c.rows());
  const double at_hinge = c.loss == case_loss::squared_hinge
                              ? 32 * epsilon * epsilon * weight / static_cast<double>(c.rows())
                              : 0;
  return at_hinge + tolerance * std::max(std::abs(f), 1e-4 * baseline) + rounding;
}

struct tally {
  std::size_t problems = 0, gave_up = 0, named = 0;
  std::size_t resolvable = 0, gave_up_needlessly = 0;
  std::size_t unsettled = 0;  ///< The quadruple solver did not meet the conditions for a minimum.
  double worst = 0;           ///< The greatest share of the promised gap.

  void print() const {
    std::printf(
        "%zu problems; gave up on %zu, naming columns in %zu, and on %zu of the %zu that are resolvable; at "
        "worst "
        "%.2g of the promised gap; %zu references unsettled\n",
        problems, gave_up, named, gave_up_needlessly, resolvable, worst, unsettled);
  }
};

/// Whether the minimum can be found in type T. The columns that it uses must be independent within two thirds
/// of T's digits, which is about ten in double. And the rounding of its margins must be far below the
/// promised gap.
template <class T>
bool is_resolvable(const quad_solver::solution& best, double promised) {
  const double epsilon = std::numeric_limits<T>::epsilon();
  return std::sqrt(best.independence) > std::pow(epsilon, 2.0 / 3) &&
         epsilon * epsilon * best.magnitude < promised / 100;
}

/// Fits the case, and returns F(x) − F* as a share of the promised gap, or 0 if the fit did not converge. The
/// seed chooses the tolerance, and dense or sparse rows.
template <class T>
double claimed_share(fit_case c, std::uint64_t seed, tally& count) {
  for (auto* column : {&c.labels, &c.weights})
    for (double& value : *column) value = static_cast<T>(value);
  for (auto& column : c.columns)
    for (double& value : column) value = static_cast<T>(value);
  fit_options<T> options;
  if (seed % 5 == 0) options.tolerance = 1e-3;
  const auto found = fitted<T>(c, seed % 3 == 0, options);

  const quad_solver exact(c);
  const quad f = exact.objective(widened(found.x));
  quad_solver::solution best = exact.solve(widened(found.x));
  if (!best.is_settled || !c.has_penalty())
    best = std::min(best, exact.solve(), [](const auto& a, const auto& b) { return a.minimum < b.minimum; });
  const double promised =
      promised_gap(c, static_cast<double>(f), options.tolerance, std::numeric_limits<T>::epsilon());
  const bool resolves = is_resolvable<T>(best, promised);
  ++count.problems;
  count.resolvable += resolves ? 1 : 0;
  count.unsettled += best.is_settled ? 0 : 1;
  if (found.stop != stop_reason::converged) {
    ++count.gave_up;
    count.named += found.dependent_columns.empty() ? 0 : 1;
    count.gave_up_needlessly += resolves ? 1 : 0;
    return 0;
  }
  const double share = f == best.minimum ? 0 : static_cast<double>(f - best.minimum) / promised;
  count.worst = std::max(count.worst, share);
  return share;
}

}  // namespace fit_claims
