/// Fits a narrow problem that has the rows of a wide one. This process holds all of its data.
module;
#include <cstddef>
#include <optional>
#include <utility>
module symsplit:small_fit;
import :fit_driver;
import :linear_fit;
import :linear_shard;
import :stage;

namespace symsplit {

class small_fit {
 public:
  small_fit(const fit_context& wide, matrix<> features, fit_options<> options)
      : wide_(*wide.problem.linear()),
        features_(std::move(features)),
        own_(with_rows(wide_.rows().total(job::row_values))),
        options_(completed(std::move(options), wide.options)) {}

  const matrix<>& features() const { return features_; }
  const linear_problem<>& problem() const { return own_; }
  const vector<>& x() const { return driver_.run().x; }
  bool has_converged() const { return stop_ == stop_reason::converged; }

  /// Runs a period, and returns whether there are more. A second try is left to the wide fit.
  bool advance() {
    stop_ = driver_.advance(false);
    return !stop_ && !driver_.has_stalled();
  }

 private:
  linear_problem<> with_rows(const vector<>& values) const {
    const coefficient_layout& layout = wide_.shape().layout;
    const auto part = [&](std::size_t k) {
      return vector_of(span_of(values).subspan(k * wide_.size(), wide_.size()));
    };
    return {wide_.loss(),
            features_,
            part(0),
            {.l2 = wide_.l2(),
             .intercept = layout.intercept,
             .weights = part(1),
             .classes = layout.outputs,
             .offsets = wide_.has_offsets() ? part(2) : zeros(0)}};
  }

  fit_options<> completed(fit_options<> options, const fit_options<>& wide) {
    options.seed = wide.seed;
    options.ordering = wide.ordering;
    if (wide_.on_pass)
      options.progress = [this](const fit_progress& now) {
        wide_.on_pass(wide_.passes(), now.relative_gradient);  // The small fit adds no passes over the data.
      };
    return options;
  }

  linear_fit& wide_;
  matrix<> features_;
  linear_problem<> own_;
  fit_options<> options_;
  linear_shard<double> rows_{own_, {}};
  linear_fit problem_{rows_, own_, options_.penalty};
  fit_driver driver_{problem_, options_};
  std::optional<stop_reason> stop_;
};

}  // namespace symsplit
