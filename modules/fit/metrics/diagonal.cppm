module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>
module symsplit:diagonal_metric;
import :local_hessian;
import :metric;

namespace symsplit {

/// M = diag(H), for problems too large to factor.
class diagonal_metric {
 public:
  /// With more coefficients than rows, uneven scales would lead out of the rows' span, to where F is
  /// flattest. So if `level`, only the few largest entries stand out.
  diagonal_metric(const local_hessian& h, bool level) : m_(h.diagonal.size()) {
    for (std::size_t j = 0; j < m_.size(); ++j) m_[j] = is_flat(h, j) ? 0 : unit_of(h, j);
    std::vector<double> sorted = m_;
    const auto high = sorted.begin() + static_cast<std::ptrdiff_t>(sorted.size() * 9 / 10);
    std::ranges::nth_element(sorted, high);
    double greatest = 0;
    for (std::size_t j = 0; j < m_.size(); ++j) {
      const bool is_column = j % h.layout.width() < h.layout.columns;
      m_[j] = std::max(unit_of(h, j), level && is_column ? 4 * *high : 0);
      greatest = std::max(greatest, is_column ? m_[j] : 0);
      quality_.amplification += h.magnitudes(j) / m_[j];
    }
    quality_.least_ratio = std::min(1.0, h.convexity / greatest);
  }

  void solve(std::span<double> g) const {
    for (std::size_t j = 0; j < g.size(); ++j) g[j] /= m_[j];
  }

  double square(std::span<double> s) const {
    double sum = 0;
    for (std::size_t j = 0; j < s.size(); ++j) sum += m_[j] * s[j] * s[j];
    return sum;
  }

  double along_null_space(std::span<double>) const { return 0; }
  const metric_quality& quality() const { return quality_; }

 private:
  std::vector<double> m_;
  metric_quality quality_;
};

}  // namespace symsplit
