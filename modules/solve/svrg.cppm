module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <string>
#include <vector>
export module symsplit:svrg;
import :batches;
import :coefficients;
import :concepts;
import :declarations;
import :gradient;
import :learn_order;
import :penalty;
import :refinements;
import :vector;

namespace symsplit {

/// Wraps a problem to reduce its gradients' variance (Johnson and Zhang, 2013). F is the same, but ∇fᵢ(x) is
/// replaced by ∇fᵢ(x) − ∇fᵢ(a) + ∇F(a). As the anchor a nears the minimiser the noise vanishes, so a constant
/// step converges linearly. The problem must outlive the wrapper.
export template <FiniteSumProblem P>
class svrg {
 public:
  using scalar = scalar_of<P>;

  explicit svrg(const P& problem) : problem_(&problem) {}
  explicit svrg(const P&& problem) = delete;

  std::size_t size() const { return problem_->size(); }
  std::size_t dimension() const { return problem_->dimension(); }
  std::string declared_settings() const { return settings_of(*problem_); }
  coefficient_layout layout() const
    requires HasLayout<P>
  {
    return problem_->layout();
  }

  /// Moves the anchor to x, and returns ∇F(x). This costs a pass over the data if x is a new point.
  const vector<scalar>& anchor(const vector<scalar>& x) {
    if (std::ranges::equal(x.storage(), anchor_.storage())) return mean_;
    if constexpr (StoresResiduals<P>) {
      residuals_.resize(size() * problem_->outputs());
      mean_ = mean_over_rows<scalar>(size(), dimension(), [&](batch rows, vector<scalar>& out) {
        problem_->sum_and_store(rows, x, residuals_, out);
      });
    } else {
      mean_ = full_gradient(*problem_, x);
      scratch_ = mean_;
    }
    anchor_ = x;
    return mean_;
  }

  /// Until `anchor` is called, this is the plain problem's sum, and is as thread-safe. After that, the object
  /// can serve only one run.
  void sum_gradients(batch rows, const vector<scalar>& x, vector<scalar>& out) const {
    if (anchor_.size() == 0) {
      problem_->sum_gradients(rows, x, out);
      return;
    }
    if constexpr (StoresResiduals<P>) {
      problem_->sum_changes(rows, x, anchor_, residuals_, out);
    } else {
      problem_->sum_gradients(rows, x, out);
      problem_->sum_gradients(rows, anchor_, scratch_);
      add_scaled(out, -1, scratch_);
    }
    add_scaled(out, whole_size(*problem_, rows), mean_);
  }

  vector<scalar> mean_gradient(const vector<scalar>& x) const
    requires SpreadsRows<P>
  {
    return problem_->mean_gradient(x);
  }
  std::size_t last_batch_size() const
    requires SpreadsRows<P>
  {
    return problem_->last_batch_size();
  }

  template <class Work>
    requires RunsJointly<P, Work>
  auto jointly(const Work& work) const {
    return problem_->jointly(work);
  }

 private:
  /// An ordering learns from the plain gradients, as the corrected ones change with each anchor.
  friend inline auto sweep_of(const svrg& reduced) { return sweep_of(*reduced.problem_); }

  const P* problem_;
  vector<scalar> anchor_, mean_;
  std::vector<scalar> residuals_;
  mutable vector<scalar> scratch_;
};

}  // namespace symsplit
