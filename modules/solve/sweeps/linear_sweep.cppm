/// The sweep of a linear problem. A row's gradient is its features times the loss's slope. The sweep takes
/// the slopes from the steps while the rows are in cache, and so needs no pass of its own.
module;
#include <cstddef>
#include <functional>
#include <memory>
#include <vector>
export module symsplit:linear_sweep;
import :batches;
import :learning;
import :linear;
import :vector;

extern "C++" {
namespace symsplit::kernels {
class imbalance;
}
}

namespace symsplit {

template <class T>
class linear_sweep final : public gradient_sweep {
 public:
  explicit linear_sweep(const linear_problem<T>& problem) : problem_(problem) {}

  /// A wrapper of the problem, which also passes the sweep the slopes of any rows that it awaits.
  struct watched_problem {
    using scalar = T;
    linear_sweep* sweep;

    inline std::size_t size() const { return sweep->problem_.size(); }
    inline std::size_t dimension() const { return sweep->problem_.dimension(); }
    inline void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
      if (sweep->awaits(rows))
        sweep->sum_and_see(rows, x, out);
      else
        sweep->problem_.sum_gradients(rows, x, out);
    }
  };
  const watched_problem watched{this};

  void start(batch rows, std::function<void(gradient_sweep&)> learn);

  /// Whether these rows are the next part of the order. An equal copy of that part does not count.
  inline bool awaits(batch rows) const { return !rows.empty() && rows.data() == order().data() + seen_; }

  /// Takes the weighted slopes of the next rows, one block at most, laid out as in a margin_block.
  template <class Slope>
  void see(std::size_t rows, const Slope* slopes);

  /// Ends the sweep. The gradients of any rows that the steps left out are taken at x.
  void finish(const vector<T>& x);

 private:
  void sum_and_see(batch rows, const vector<T>& x, vector<T>& out);
  const vector<>& gradient_at(std::size_t k) override;
  double next_difference(double multiple, std::size_t a, std::size_t b) override;
  inline const double* slopes_at(std::size_t k) const { return &slopes_[(k - first()) * problem_.outputs()]; }

  const linear_problem<T>& problem_;
  std::function<void(gradient_sweep&)> learn_;
  std::shared_ptr<kernels::imbalance> s_;
  std::size_t seen_ = 0;
  std::vector<double> slopes_;  // Of the piece's rows, and perhaps of one more that awaits its partner.
  vector<> gradient_;
};

}  // namespace symsplit
