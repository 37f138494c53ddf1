/// Several runs on one batch order as a single run, so that each row is loaded once for all of them. The
/// runs' points are laid end to end; a problem and an integrator on that long vector go to the usual
/// `minimize`.
module;
#include <algorithm>
#include <cstddef>
#include <vector>
export module symsplit.analysis:lockstep;
import symsplit;

namespace symsplit {

/// F(x₁) + … + F(xₖ)
template <ManyPointProblem P>
struct stacked_problem {
  using scalar = scalar_of<P>;
  const P* problem;
  std::size_t count;

  std::size_t size() const { return problem->size(); }
  std::size_t dimension() const { return count * problem->dimension(); }
  void sum_gradients(batch rows, const vector<scalar>& x, vector<scalar>& out) const {
    problem->sum_gradients_at_points(rows, x, out);
  }
};

/// Advances each lane by its own method, with h times its own step. When a lane asks for its gradient, the
/// next lane starts its step. So by the last, all the points are known, and one call serves them all.
template <class T>
class lockstep {
 public:
  /// Thrown when a method does not take exactly one gradient a step.
  struct unsuited {};

  void add(const any_integrator<T>& method, double step, const vector<T>& start) {
    lanes_.push_back({method, step, {.x = start, .v = zeros<T>(start.size())}, zeros<T>(start.size())});
    points_ = zeros<T>(lanes_.size() * start.size());
    traits_.adaptive |= method.traits().adaptive;
  }

  method_traits traits() const { return traits_; }
  void step(state<T>& stacked, double h, gradient_view<T> gradient) { step_from(0, stacked, h, gradient); }

 private:
  /// Steps lanes k and later, and returns all the gradients.
  const T* step_from(std::size_t k, state<T>& stacked, double h, gradient_view<T> gradient) {
    if (k == lanes_.size()) return gradient(points_).data();
    lane& own = lanes_[k];
    const std::size_t d = own.g.size();
    const T* all = nullptr;
    own.method.step(own.now, h * own.step, [&](const vector<T>& x) -> const vector<T>& {
      if (all) throw unsuited{};
      std::copy_n(x.data(), d, points_.data() + k * d);
      all = step_from(k + 1, stacked, h, gradient);
      std::copy_n(all + k * d, d, own.g.data());
      return own.g;
    });
    if (!all) throw unsuited{};
    std::copy_n(own.now.x.data(), d, stacked.x.data() + k * d);
    return all;
  }

  struct lane {
    any_integrator<T> method;
    double step;
    state<T> now;
    vector<T> g;
  };
  std::vector<lane> lanes_;
  vector<T> points_;
  method_traits traits_;
};

}  // namespace symsplit
