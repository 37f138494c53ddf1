module;
#include <cstddef>
#include <span>
#include <string>
#include <utility>
export module symsplit:model_problem;
import :batches;
import :declarations;
import :errors;
import :vector;

namespace symsplit {

/// The paper's model problem in one dimension: fᵢ(x) = aᵢ (x − yᵢ)² / 2, with curvatures a and targets y.
export class model_problem {
 public:
  model_problem(vector<> curvatures, vector<> targets) : a_(std::move(curvatures)), y_(std::move(targets)) {
    if (size() == 0) reject("the number of targets", 0, "at least 1");
    require_size("curvatures", a_.size(), size());
    for (std::size_t i = 0; i < size(); ++i) require_positive("each curvature", a_(i));
    if (!is_finite(y_)) reject("each target", "NaN or infinite", "finite");
  }

  /// The paper's two instances, with y = 1 … 5.
  static model_problem equal() { return {{1, 1, 1, 1, 1}, {1, 2, 3, 4, 5}}; }
  static model_problem unequal() { return {{1 / 2.5, 1 / 1.5, 1 / 0.05, 1 / 0.15, 1 / 0.1}, equal().y_}; }

  const vector<>& curvatures() const { return a_; }
  const vector<>& targets() const { return y_; }
  std::size_t size() const { return y_.size(); }
  std::size_t dimension() const { return 1; }

  inline void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    double sum = 0;
    for (const std::size_t i : rows) sum += a_.flat(i) * (x.flat(0) - y_.flat(i));
    out.flat(0) = sum;
  }

  double objective(const vector<>& x) const {
    require_size("x", x.size(), 1);
    return mean([&](std::size_t i) { return a_(i) * (x(0) - y_(i)) * (x(0) - y_(i)) / 2; });
  }

  double smoothness() const {
    return mean([&](std::size_t i) { return a_(i); });
  }

  vector<> minimizer() const {
    return {mean([&](std::size_t i) { return a_(i) * y_(i); }) / smoothness()};
  }

  std::string declared_settings() const {
    return declaration("model problem", {data_setting({bytes_of(a_), bytes_of(y_)})});
  }

 private:
  double mean(auto term) const {
    double sum = 0;
    for (std::size_t i = 0; i < size(); ++i) sum += term(i);
    return sum / static_cast<double>(size());
  }

  vector<> a_, y_;
};

}  // namespace symsplit
