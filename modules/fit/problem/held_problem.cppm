/// The part of a fit_problem that any finite sum gives: its gradients, with or without svrg.
module;
#include <span>
#include <type_traits>
#include <utility>
module symsplit:held_problem;
import :batches;
import :concepts;
import :fit_problem;
import :gradient;
import :problem_shape;
import :svrg;
import :vector;

namespace symsplit {

/// x itself if it has this type already.
template <class To, class From>
decltype(auto) in_precision(const vector<From>& x) {
  if constexpr (std::is_same_v<To, From>)
    return x;
  else
    return precision_cast<To>(x);
}

template <class To, class From>
vector<To> in_precision(vector<From>&& x) {
  if constexpr (std::is_same_v<To, From>)
    return std::move(x);
  else
    return precision_cast<To>(x);
}

template <FiniteSumProblem P>
class held_problem : public fit_problem {
  using T = scalar_of<P>;

 public:
  held_problem(const P& problem, problem_shape shape)
      : fit_problem(std::move(shape)), problem_(&problem), reduced_(problem) {}

  void reduce_variance() override { is_reduced_ = true; }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const override {
    auto sum = zeros<T>(x.size());
    reduced_.sum_gradients(rows, in_precision<T>(x), sum);
    out = in_precision<double>(std::move(sum));
    count(rows.size());
  }

 private:
  vector<> compute_gradient(const vector<>& x) override {
    if (is_reduced_) return precision_cast<double>(reduced_.anchor(in_precision<T>(x)));
    if constexpr (requires { problem_->mean_gradient(x); })
      return problem_->mean_gradient(x);
    else
      return in_precision<double>(full_gradient(*problem_, in_precision<T>(x)));
  }

  const P* problem_;
  bool is_reduced_ = false;
  svrg<P> reduced_;
};

}  // namespace symsplit
