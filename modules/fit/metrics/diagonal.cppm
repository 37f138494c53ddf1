module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>
module symsplit:diagonal_metric;
import :local_hessian;
import :metric;

namespace symsplit {

/// M = diag(H), where nothing better is affordable.
class diagonal_metric {
 public:
  explicit diagonal_metric(std::vector<double> entries) : m_(std::move(entries)) {}

  /// With more columns than rows, uneven scales would lead out of the rows' span, to where F is flattest. So
  /// if `level`, only the few largest entries stand out.
  diagonal_metric(const local_hessian& h, bool level) : m_(h.diagonal.size()) {
    for (std::size_t j = 0; j < m_.size(); ++j) m_[j] = entry_of(h, j).is_flat() ? 0 : entry_of(h, j).unit();
    const auto high = m_.begin() + static_cast<std::ptrdiff_t>(m_.size() * 9 / 10);
    std::ranges::nth_element(m_, high);
    const double least = level ? 4 * *high : 0;
    for (std::size_t j = 0; j < m_.size(); ++j)
      m_[j] = std::max(entry_of(h, j).unit(), j % h.layout.width() < h.layout.columns ? least : 0);
  }

  void solve(std::span<double> g) const {
    for (std::size_t j = 0; j < g.size(); ++j) g[j] /= m_[j];
  }

  double square(std::span<double> s) const {
    double sum = 0;
    for (std::size_t j = 0; j < s.size(); ++j) sum += m_[j] * s[j] * s[j];
    return sum;
  }

  double norm_bound() const { return std::ranges::max(m_); }
  double operator[](std::size_t j) const { return m_[j]; }

 private:
  std::vector<double> m_;
};

}  // namespace symsplit
