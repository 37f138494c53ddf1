/// The directions from x along which F has almost no curvature.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>
module symsplit:level_directions;
import :convergence;
import :face_hessian;
import :stage;

namespace symsplit {

class level_directions {
 public:
  level_directions(const fit_context& fit, const face& on, const working_set& set,
                   const second_order_test& test, const curvature_report& found)
      : h_(set.hessian()), is_named_(fit.run.x.size()) {
    const vector<> start = fit.first_point();
    for (const std::size_t j : on.free) {
      if (found.diagonal.size() == 0 && set.members() == 0) break;  // A rough diagonal cannot tell.
      const double size = std::max(std::abs(fit.run.x(j)), start(j) == 0 ? 1 : std::abs(start(j)));
      const double curvature = found.diagonal.size() > 0 ? found.diagonal(j) : h_.entry(j).unit();
      if (!(curvature * size * size <= test.allowed_gap())) continue;
      faint.push_back(j);
      is_named_[j] = start(j) != 0;  // Otherwise its size was only a guess.
    }
    valleys = beside_faint(found.level);
    weak = beside_faint(found.weak);
  }

  /// The coordinates with too little curvature to change F, even over a move as large as their value or
  /// start.
  std::vector<std::size_t> faint;
  std::vector<vector<>> valleys, weak;  ///< A `curvature_report`'s directions, among the other coordinates.

  bool is_empty() const { return faint.empty() && valleys.empty() && weak.empty(); }

  /// The coordinates with a real share in the unit direction s, beyond the error of computing it.
  std::vector<std::size_t> involved_in(const vector<>& s) const {
    constexpr double least_share = 1e-2;
    std::vector<std::size_t> places = first_rows(s.size());
    std::erase_if(places,
                  [&](std::size_t j) { return std::abs(s(j)) * std::sqrt(h_.magnitudes(j)) < least_share; });
    return places;
  }

  /// The coordinates that a message should name.
  std::vector<std::size_t> coordinates() const {
    std::vector<std::size_t> places = first_rows(is_named_.size());
    std::erase_if(places, [&](std::size_t j) { return !is_named_[j]; });
    return places;
  }

 private:
  std::vector<vector<>> beside_faint(std::vector<vector<>> directions) {
    for (vector<>& s : directions) {
      for (const std::size_t j : involved_in(s)) is_named_[j] = true;
      for (const std::size_t j : faint) s(j) = 0;
    }
    std::erase_if(directions, [&](const vector<>& s) { return involved_in(s).empty(); });
    return directions;
  }

  const local_hessian& h_;
  std::vector<bool> is_named_;
};

}  // namespace symsplit
