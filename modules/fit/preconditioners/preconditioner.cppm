/// A preconditioner is a positive definite M near the Hessian. It makes steps independent of units.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <utility>
#include <variant>
#include <vector>
module symsplit:preconditioner;
import :active_set;
import :block_preconditioner;
import :kronecker_preconditioner;
import :preconditioner_plan;
import :qr_preconditioner;

namespace symsplit {

/// M is applied in the problem's own coordinates.
class preconditioner {
  /// Each has a `solve(g)` that sets g ← M⁻¹g, in centred coordinates.
  using factors = std::variant<qr_preconditioner, block_preconditioner, kronecker_preconditioner>;

 public:
  preconditioner(fit_problem& problem, const vector<>& x, std::uint64_t seed,
                 const preconditioner_request& request)
      : plan_(preconditioner_planner(problem.shape(), request, problem.passes()).plan()),
        share_(static_cast<double>(plan_.rows) / static_cast<double>(problem.size())),
        m_(build(problem, x, seed, request)),
        data_rounding_(h_.loss_curvature > 0 ? 2 * noise_in(h_.floors) / h_.loss_curvature : 0) {
    if (request.use == hessian_use::confirming)
      quality_ = std::visit([&](const auto& m) { return quality_of(m); }, m_);
    if (request.use == hessian_use::convex_steps)
      h_.point = h_.diagonal = h_.floors = zeros(0);  // Each is as large as x.
  }

  /// The Hessian that M was built from. For convex steps, its point, diagonal and floors are freed.
  const local_hessian& hessian() const { return h_; }
  const preconditioner_plan& plan() const { return plan_; }
  bool is_sampled() const { return share_ < 1; }

  /// The most that rounding in the data could add to gᵀM⁻¹g, where F has this size. The rows' mean squared
  /// slope is about 2F/ℓ″.
  double data_rounding(double objective) const { return data_rounding_ * objective; }

  /// M⁻¹g
  vector<> solve(vector<> g) const {
    return h_.uncentred_step(solve_centred(h_.centred_gradient(std::move(g))));
  }

  // The remaining functions are only for `hessian_use::confirming`.

  const preconditioner_quality& quality() const { return quality_; }

  /// A μ with ∇²F ⪰ μM. The rows left out of the sample can only add curvature.
  double least_ratio() const { return share_ * quality_.least_ratio; }

  /// Σ gⱼ²/Hⱼⱼ, or 0 for a QR factor. Any other M may far exceed H in some coordinates, and gᵀM⁻¹g would then
  /// hide their slopes.
  double diagonal_size(vector<> g) const {
    g = h_.centred_gradient(std::move(g));
    double sum = 0;
    for (std::size_t j = 0; j < g.size() && !qr(); ++j) sum += g(j) * g(j) / h_.entry(j).unit();
    return sum;
  }

  /// The square of g's largest component along H's null space, in units of its rounding error.
  double along_null_space(vector<> g) const {
    g = h_.centred_gradient(std::move(g));
    for (std::size_t j = 0; j < g.size(); ++j)
      if (g(j) != 0 && h_.entry(j).is_flat()) return std::numeric_limits<double>::infinity();
    return qr() ? qr()->along_null_space(g) : 0;
  }

  /// The argument is a penalty's slopes, which need no centring.
  double null_imbalance(const vector<>& slopes) const { return qr() ? qr()->null_imbalance(slopes) : 0; }

  vector<> null_descent(vector<> g) const {
    g = h_.centred_gradient(std::move(g));
    vector<> s = qr() ? qr()->null_descent(g) : zeros(g.size());
    for (std::size_t j = 0; j < g.size(); ++j) s(j) -= h_.entry(j).is_flat() ? g(j) : 0;
    return h_.uncentred_step(std::move(s));
  }

  /// A random combination of the null directions, scaled so that rounding in the data could account for a
  /// curvature of about 1 along it.
  vector<> null_mixture() const {
    auto s = zeros(h_.diagonal.size());
    random_stream random(0);
    for (const vector<>& z : qr()->null_space())
      add_scaled(s, std::copysign(1, random.uniform() - 0.5) / std::sqrt(qr()->null_space().size()), z);
    return h_.uncentred_step(std::move(s));
  }

 private:
  const qr_preconditioner* qr() const { return std::get_if<qr_preconditioner>(&m_); }

  vector<> solve_centred(vector<> g) const {
    std::visit([&](const auto& m) { m.solve(span_of(g)); }, m_);
    return g;
  }

  factors build(fit_problem& problem, const vector<>& x, std::uint64_t seed,
                const preconditioner_request& request) {
    const batch among = request.among;
    auto rows = sample_rows(among.empty() ? problem.size() : among.size(), plan_.rows, seed,
                            sample_for::preconditioner);
    for (std::size_t& i : rows) i = among.empty() ? i : among[i];
    h_ = problem.hessian(rows, x, request.use);
    if (request.active) h_.add_to_diagonal(penalty_curvatures(*request.active));
    factors made = factored(problem.shape().is_wide() && !request.active);
    h_.finish_forming();
    return made;
  }

  /// R″ for each free coordinate. A held coordinate gets a curvature so large that it drops out of every
  /// factor.
  vector<> penalty_curvatures(const active_set& active) const {
    constexpr double rigid = 1e40;
    auto curvatures = zeros(h_.diagonal.size());
    for (std::size_t j = 0; j < curvatures.size(); ++j)
      curvatures(j) = active.is_held(j) ? rigid * std::max(h_.entry(j).unit(), h_.magnitudes(j))
                                        : active.piece(j).curvature();
    return curvatures;
  }

  factors factored(bool is_wide) const {
    const double least_scale = is_wide ? common_scale(h_) : 0;
    switch (plan_.kind) {
      case preconditioner_kind::qr:
        return qr_preconditioner(h_, plan_.members);
      case preconditioner_kind::full:
        return block_preconditioner::among(h_, plan_.members, h_.form.whole());
      case preconditioner_kind::block:
        return block_preconditioner::among(h_, plan_.members, h_.form.columns(plan_.members), least_scale);
      case preconditioner_kind::kronecker:
        return kronecker_preconditioner(h_, plan_.members);
      default:
        return block_preconditioner::diagonal(h_, least_scale);
    }
  }

  static preconditioner_quality quality_of(const qr_preconditioner& m) { return m.quality(); }

  /// Without a QR factor, λ is the only lower bound on the curvature. With λ = 0 there is none (see
  /// `error_budget::most_hidden`).
  preconditioner_quality quality_of(const auto& m) const {
    double in_diagonal = 0;
    for (std::size_t j = 0; j < h_.diagonal.size(); ++j) in_diagonal += h_.magnitudes(j) / h_.entry(j).unit();
    return {.least_ratio = std::min(1.0, h_.l2 / m.norm_bound()),
            .amplification = std::max(noise_in(h_.magnitudes), in_diagonal)};
  }

  /// eᵀM⁻¹e, for one draw of independent uniform errors with these variances.
  double noise_in(vector<> variances) const {
    random_stream random(0);
    for (double& e : variances.storage())
      e = e == 0 ? 0 : std::sqrt(12 * std::abs(e)) * (random.uniform() - 0.5);  // A draw has variance 1/12.
    return dot(variances, solve_centred(variances));
  }

  preconditioner_plan plan_;
  double share_;
  local_hessian h_;
  factors m_;
  double data_rounding_;
  preconditioner_quality quality_;
};

}  // namespace symsplit
