/// L-BFGS in a metric: the last few steps s, and the changes y that they made in the gradient, correct M⁻¹.
module;
#include <algorithm>
#include <cstddef>
#include <deque>
#include <utility>
#include <vector>
module symsplit:secants;
import :preconditioner;
import :fit_problem;
import :linear_fit;
import :vector;

namespace symsplit {

class secants {
 public:
  /// The pairs take at most about a third of the data's memory.
  secants(const preconditioner& metric, const problem_shape& shape)
      : metric_(metric),
        capacity_(static_cast<std::size_t>(std::clamp(
            std::max(shape.entries, 1e6) / (6 * static_cast<double>(shape.layout.size())), 2.0, 16.0))) {}

  /// −H⁻¹g, for the H that they suggest (Nocedal's two loops).
  vector<> step(vector<> g) const {
    std::vector<double> alpha(pairs_.size());
    for (std::size_t k = pairs_.size(); k-- > 0;) {
      alpha[k] = dot(pairs_[k].s, g) / pairs_[k].curvature;
      add_scaled(g, -alpha[k], pairs_[k].y);
    }
    vector<> s = metric_.solve(std::move(g));
    scale(s, -gain_);
    for (std::size_t k = 0; k < pairs_.size(); ++k)
      add_scaled(s, -alpha[k] - dot(pairs_[k].y, s) / pairs_[k].curvature, pairs_[k].s);
    return s;
  }

  /// Returns false, and leaves the pair out, if it shows no curvature.
  bool remember(vector<> s, vector<> y) {
    const double curvature = dot(s, y);
    if (!(curvature > 0)) return false;
    if (pairs_.size() == capacity_) pairs_.pop_front();
    gain_ = curvature / dot(y, metric_.solve(y));
    pairs_.push_back({std::move(s), std::move(y), curvature});
    return true;
  }

 private:
  struct secant {
    vector<> s, y;
    double curvature;
  };

  const preconditioner& metric_;
  std::size_t capacity_;
  std::deque<secant> pairs_;
  double gain_ = 1;
};

}  // namespace symsplit
