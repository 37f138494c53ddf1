/// The rows' derivatives, from their values alone.
module;
#include <cstddef>
#include <functional>
#include <span>
#include <vector>
export module symsplit:row_differences;
import :batches;
import :vector;

namespace symsplit {

/// Rows are evaluated this many at a time, so that their Jacobian stays in cache. With a power of two, its
/// columns would compete for the same cache sets.
constexpr std::size_t rows_in_block = 248;

/// Rows that give only their values: residuals, or else the fᵢ themselves.
struct valued_rows {
  std::function<void(batch, const vector<>&, std::span<double>)> values;
  bool are_residuals = false, is_float = false;
  vector<> lower{}, upper{};  ///< If they are given, no value is asked for outside them.

  double epsilon() const;    ///< Of the number type.
  double precision() const;  ///< The relative error of a good difference.

  struct sums {
    vector<> gradient, error;  ///< The error is an estimate.
  };
  sums sum_gradients(batch rows, const vector<>& x) const;
};

/// Central differences at x. A coordinate's units are unknown, so each difference is checked against a third
/// point, and its step is changed until they agree. A row thus costs two to three evaluations for each
/// coordinate, and more if its values are rough. Each block of rows first tries the steps of the block
/// before.
class row_differences {
 public:
  row_differences(const valued_rows& source, const vector<>& x);

  /// The slopes and the estimates of their errors are stored by columns. The errors may be left out.
  void find(batch rows, std::span<double> values, std::span<double> slopes, std::span<double> errors = {});

 private:
  struct trial;

  trial best_trial(std::size_t j);
  bool shorten(std::size_t j, trial& best);
  void lengthen(std::size_t j, trial& best);
  trial try_step(std::size_t j, double step);
  trial try_moves(std::size_t j, double step, double second, double third);
  std::vector<double> quotients(std::size_t j, double to, std::size_t stride);
  double good_misfit() const;
  double rounded(double value) const;

  const valued_rows& source_;
  double epsilon_, precision_;
  vector<> x_;
  std::vector<double> steps_;
  batch rows_;
  std::span<const double> values_;
};

double mean_of_terms(std::size_t size, const std::function<double(std::size_t, std::size_t)>& sum);

}  // namespace symsplit
