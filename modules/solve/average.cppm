module;
#include <cstddef>
#include <vector>
export module symsplit:average;
import :state;
import :vector;

namespace symsplit {

/// Polyak-Ruppert averaging over whole periods. Each period is summed in double.
template <class T>
class period_average {
 public:
  explicit period_average(std::size_t dimension) : sum_(dimension) {}

  inline void add_step(const vector<T>& x) {
    for (std::size_t j = 0; j < sum_.size(); ++j) sum_[j] += x.flat(j);
    ++steps_;
  }

  void end_period(snapshot<T>& run) {
    if (run.averaged_periods++ == 0) run.average = zeros<T>(sum_.size());
    for (std::size_t j = 0; j < sum_.size(); ++j) {
      const double change = sum_[j] / steps_ - run.average(j);
      run.average(j) += static_cast<T>(change / static_cast<double>(run.averaged_periods));
      sum_[j] = 0;
    }
    steps_ = 0;
  }

 private:
  std::vector<double> sum_;
  double steps_ = 0;
};

}  // namespace symsplit
