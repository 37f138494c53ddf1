/// Runs several methods on one batch order as a single run, so that each row is loaded once for all of them.
/// Their points are laid end to end in one long vector, which the usual `minimize` advances.
module;
#include <algorithm>
#include <cstddef>
#include <utility>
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

/// Advances each run, or lane, by its own method, with h times its own step. Each step is taken twice. The
/// first time is on a copy, to learn where the method wants its gradient. The second is for real, once all
/// the gradients are known.
template <class T>
class lockstep {
 public:
  /// Thrown when a method does not take exactly one gradient a step.
  struct unsuited {};

  void add(const any_integrator<T>& method, double step, const vector<T>& start) {
    lanes_.push_back({method, method, step, {.x = start, .v = zeros<T>(start.size())}});
    g_ = zeros<T>(start.size());
    points_ = zeros<T>(lanes_.size() * start.size());
    traits_.adaptive |= method.traits().adaptive;
  }

  method_traits traits() const { return traits_; }

  void step(state<T>& stacked, double h, auto&& gradient) {
    const std::size_t d = g_.size();
    for (T* point = points_.data(); lane& each : lanes_) {
      int calls = 0;
      copy_ = each.now;
      each.scout.step(copy_, h * each.step, [&](const vector<T>& x) -> const vector<T>& {
        if (++calls == 1) point = std::copy_n(x.data(), d, point);
        return g_;
      });
      if (calls != 1) throw unsuited{};
    }
    const T* next = gradient(points_).data();
    for (T* x = stacked.x.data(); lane& each : lanes_) {
      std::copy_n(std::exchange(next, next + d), d, g_.data());
      each.method.step(each.now, h * each.step, [&](const vector<T>&) -> const vector<T>& { return g_; });
      x = std::copy_n(each.now.x.data(), d, x);
    }
  }

 private:
  struct lane {
    any_integrator<T> method, scout;
    double step;
    state<T> now;
  };
  std::vector<lane> lanes_;
  state<T> copy_;
  vector<T> points_, g_;
  method_traits traits_;
};

}  // namespace symsplit
