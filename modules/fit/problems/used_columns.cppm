/// Hashed features can leave most columns of sparse data empty, and each step would still pay for their
/// coefficients. So `fit` solves the problem without them, on a copy of the column indices. It puts zeros
/// back in the results and snapshots.
module;
#include <algorithm>
#include <climits>
#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:used_columns;
import :fit;
import :fit_problem;
import :local_hessian;
import :partial_penalty;
import :row_sums;

namespace symsplit {

class used_columns {
 public:
  /// Gives nothing if too few columns are empty, or if a start, snapshot or penalty moves an empty column's
  /// coefficient from zero.
  template <class T>
  static std::optional<used_columns> of(const linear_problem<T>& whole, const fit_options<>& options) {
    constexpr std::size_t entries_per_column = 16;  // An empty column costs as much as this many entries.
    constexpr std::size_t noticed = 1 << 14;        // Fewer empty columns cost a step under a millisecond.
    const matrix_view<T>& y = whole.features();
    const std::size_t least_saving = std::max(y.entries() / entries_per_column, noticed);
    if (y.row_starts().empty() || y.columns() <= least_saving || y.entries() > INT_MAX) return std::nullopt;
    used_columns used(whole.layout(), column_counts(whole));
    const std::size_t kept = used.columns_.size();
    if (kept == 0 || y.columns() - kept < std::max(kept, least_saving) || !used.suits(options))
      return std::nullopt;
    return used;
  }

  /// This object and `whole` must outlive the result.
  template <class T>
  linear_problem<T> narrowed(const linear_problem<T>& whole) {
    const matrix_view<T>& y = whole.features();
    std::vector<int> places(y.columns());
    for (std::size_t k = 0; k < columns_.size(); ++k) places[columns_[k]] = static_cast<int>(k);
    indices_.resize(y.entries());
    std::ranges::transform(y.column_indices(), indices_.begin(), [&](std::size_t j) { return places[j]; });
    const std::vector<int> starts(y.row_starts().begin(), y.row_starts().end());

    linear_options<T> settings{.l2 = whole.l2(),
                               .intercept = layout_.intercept,
                               .weights = zeros<T>(whole.size()),
                               .classes = layout_.outputs,
                               .offsets = zeros<T>(whole.offsets().size())};
    std::ranges::copy(whole.offsets(), settings.offsets.data());
    for (std::size_t i = 0; i < whole.size(); ++i) settings.weights(i) = static_cast<T>(whole.weight(i));
    if (!whole.centers().empty()) settings.centers = gathered(whole.centers(), columns_);
    auto labels = zeros<T>(whole.size());
    std::ranges::copy(whole.labels(), labels.data());
    return {whole.loss(), matrix_view<T>(y.values(), indices_, starts, columns_.size()), std::move(labels),
            std::move(settings)};
  }

  /// This object and `whole` must outlive the result.
  fit_call narrowed(const fit_call& whole) const {
    fit_call call = whole;
    call.options.start = narrowed(whole.options.start);
    if (call.options.resume) for_each_vector(*call.options.resume, [&](vector<>& v) { v = narrowed(v); });
    if (whole.options.penalty) call.options.penalty = partial_penalty{&whole.options.penalty, &coordinates_};
    if (whole.observer)
      call.observer = [&](snapshot<> run) {
        widen(run);
        return whole.observer(run);
      };
    return call;
  }

  void widen(snapshot<>& run) const {
    for_each_vector(run, [&](vector<>& v) { v = widened(v); });
  }

  /// Each used column's number in the whole problem, and then the intercept's.
  std::span<const std::size_t> numbers() const {
    return std::span(coordinates_).first(coordinates_.size() / layout_.outputs);
  }

 private:
  used_columns(coefficient_layout layout, const vector<>& counts)
      : layout_(layout), columns_(first_rows(layout.columns)) {
    std::erase_if(columns_, [&](std::size_t j) { return counts(j) == 0; });
    coordinates_ = coordinates_of(layout, columns_);
  }

  /// Whether narrowing loses nothing from the options. A vector of the wrong size, or an earlier version's
  /// snapshot, gives false and is left for the fit on all columns to handle.
  bool suits(const fit_options<>& options) const {
    const auto loses_nothing = [&](const vector<>& x) {
      return x.size() == layout_.size() && is_same_point(widened(narrowed(x)), x);
    };
    const std::optional<snapshot<>>& run = options.resume;
    if (options.start.size() > 0 && !loses_nothing(options.start)) return false;
    if (run && !(loses_nothing(run->x) && loses_nothing(run->v) && run->average.size() == 0 &&
                 run->memory.size() == layout_.size() + stored_fields))
      return false;
    if (!options.penalty) return true;
    auto moves = zeros(layout_.size());
    for (std::size_t j = 0; j < moves.size(); ++j) moves(j) = options.penalty.prox(j, 0, 1);
    return loses_nothing(moves);
  }

  static void for_each_vector(snapshot<>& run, const auto& visit) {
    for (vector<>* const v : {&run.x, &run.v, &run.memory}) visit(*v);
  }

  /// `narrowed` and `widened` keep any numbers after the coefficients, as in a snapshot's memory.
  vector<> narrowed(const vector<>& v) const {
    if (v.size() == 0) return v;
    std::vector<double> part = gathered(span_of(v), coordinates_);
    part.insert(part.end(), v.data() + layout_.size(), v.data() + v.size());
    return vector_of(part);
  }
  vector<> widened(const vector<>& v) const {
    if (v.size() == 0) return v;
    auto whole = zeros(v.size() - coordinates_.size() + layout_.size());
    for (std::size_t k = 0; k < coordinates_.size(); ++k) whole(coordinates_[k]) = v(k);
    std::ranges::copy(span_of(v).subspan(coordinates_.size()), whole.data() + layout_.size());
    return whole;
  }

  coefficient_layout layout_;  // Of the whole problem.
  std::vector<std::size_t> columns_, coordinates_;
  std::vector<int> indices_;
};

}  // namespace symsplit
