module;
#include <cstddef>
#include <type_traits>
#include <utility>
export module symsplit:epoch_map;
import :batches;
import :concepts;
import :declarations;
import :errors;
import :state;
import :vector;

namespace symsplit {

/// Takes one step of an integrator for each batch in a list. A step's size is h times the batch's step
/// factor. The problem must outlive the map.
export template <FiniteSumProblem P, Integrator<scalar_of<P>> I>
class epoch_map {
  using T = scalar_of<P>;

 public:
  epoch_map(const P& problem, I integrator)
      : problem_(&problem), integrator_(std::move(integrator)), g_(zeros<T>(problem.dimension())) {}
  epoch_map(const P&& problem, I integrator) = delete;

  /// Advances `s` in place, calling `after_step()` after each step.
  inline void operator()(state<T>& s, double h, const batch_list& batches, auto&& after_step) {
    const std::size_t d = problem_->dimension();
    require_size("the batch list's rows", batches.rows(), problem_->size());
    require_size("x", s.x.size(), d);
    require_size("v", s.v.size(), d);
    for (std::size_t k = 0; k < batches.stages(); ++k)
      if (const double factor = batches.stage(k).step_factor;
          factor < 0 && traits_of<method_traits>(integrator_).adaptive)
        reject(
            "each step factor of the ordering", factor,
            "positive for an adaptive method such as adam or adagrad, where a negative step has no meaning");
    for (std::size_t k = 0; k < batches.stages(); ++k)
      take_steps(s, h * batches.stage(k).step_factor, batches.stage(k), batches.weight(), after_step);
  }

  void operator()(state<T>& s, double h, const batch_list& batches) {
    (*this)(s, h, batches, [] {});
  }

 private:
  inline void take_steps(state<T>& s, double h, batch_list::stage_view stage, double weight,
                         auto& after_step) {
    const std::size_t d = s.x.size();
    // No store in the loop can change a local copy, so the compiler can hoist its coefficients.
    std::conditional_t<std::is_trivially_copyable_v<I>, I, I&> integrator = integrator_;
    for (const batch rows : stage) {
      auto gradient = [&](const vector<T>& x) -> const vector<T>& {
        problem_->sum_gradients(rows, x, g_);
        if (g_.storage().size() != d) require_size("the gradient", g_.size(), d);
        scale(g_, weight);
        return g_;
      };
      integrator.step(s, h, gradient);
      after_step();
    }
  }

  const P* problem_;
  I integrator_;
  vector<T> g_;
};

}  // namespace symsplit
