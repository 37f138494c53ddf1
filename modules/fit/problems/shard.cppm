/// A shard holds one process's rows. The solver never reads a row itself, but asks the shard for sums. Across
/// ranks, the root announces each request, every shard computes its part, and the parts are all-reduced.
module;
#include <algorithm>
#include <cfloat>
#include <cstddef>
#include <cstring>
#include <exception>
#include <functional>
#include <numeric>
#include <span>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit:shard;
import :erased_problem;
import :local_hessian;
import :row_factor;

namespace symsplit {

/// What a shard can be asked, given some rows and two vectors x and y. Its answer is a vector.
enum class job {
  observe,  ///< `observe` and `finish` are signals that `lead` handles.
  finish,
  gradient,         ///< ∇F(x)
  objective,        ///< F(x)
  batch_sum,        ///< Σ ∇fᵢ(x) over the rows
  batch_change,     ///< Σ ∇fᵢ(x) − ∇fᵢ(y) over the rows, where y is the point of the last `gradient`
  prepare_product,  ///< Prepares for products with ∇²F(x).
  product,          ///< That Hessian times x
  score_factor,     ///< The `row_factor` of every ∇fᵢ(x)
  // A user's problem:
  hessian,           ///< The rows' mean Hessian at x
  hessian_diagonal,  ///< Its diagonal
  supports,          ///< The pairs (j, i) for which entry j of ∇fᵢ(x) is not yⱼ
  set_bounds,        ///< Makes later differences of the rows' values stay between x and y.
  gradient_error,    ///< The estimated error of such differences in ∇F(x)
  // A user's problem with residuals. An empty list of rows means all of them.
  linearization,      ///< The rows' packed `linearization` at x. Keeps the rows and their residuals r.
  residual_response,  ///< J(x)ᵀr, for the kept rows
  // A linear problem. The jobs up to `row_combination` are described in `row_sums`.
  census,
  survey,
  column_counts,
  label_deviations,
  constant_objective,
  intercept_terms,
  saturated_objective,
  precise_losses,
  greatest_margin,
  class_extents,
  row_gram,
  row_combination,
  column_block,  ///< The features in the columns listed in x
  row_values,    ///< All N labels, then the weights, then the offsets
  keep_slopes,   ///< Makes `gradient` keep the rows' slopes, so that `batch_change` reads a row once.
  widen_loss,    ///< Replaces the loss with a `widened_loss` with σ = x₀.
  trim,          ///< Makes the trimmed loss leave out terms below x₀.
  trimmed_gradient,
  precise_gradient,  ///< The same in long double, without λ
  store_curvatures,  ///< Keeps the `row_curvatures` at x, in the `loss_form` y₀, for the jobs below.
  choose_members,    ///< Restricts `whitened_hessian` to the coordinates listed in x.
  centre_deviations,
  centred_diagonal,  ///< The six jobs from here leave out λ, and take the columns' centres as x.
  intercept_coupling,
  centred_hessian,
  whitened_hessian,  ///< V H Vᵀ, for the V in y
  hessian_factor,    ///< The `row_factor` of the Hessian's square root
  covariance,        ///< Of the columns listed in y
  margin_hessian,
  shift_response,  ///< The change in the mean gradient if x is subtracted from the margins
  curvature_change,
  greatest_curvature,
  release_curvatures,
};

inline vector<> as_numbers(std::span<const std::size_t> places) {
  return vector_of(std::vector<double>(places.begin(), places.end()));
}
inline std::vector<std::size_t> as_places(const vector<>& numbers) {
  return {numbers.data(), numbers.data() + numbers.size()};
}

/// A set of rows: the part that this shard holds, in its own numbering, and the size of the whole set.
struct row_set {
  batch own;
  std::size_t size;
};

class shard {
  using part_visitor = std::function<void(const vector<>&)>;

 public:
  struct request {
    job asked;
    bool is_sum = false;
    bool is_for_all = false;  ///< Stands for all the rows, whose list would be too long to send.
    std::vector<std::size_t> rows{};
    vector<> x{}, y{};
  };

  /// Every rank must construct its shard at the same time. The rows are numbered in the order of the ranks.
  shard(std::size_t own_rows, collectives ranks, bool is_float, bool is_serial)
      : ranks_(std::move(ranks)),
        own_rows_(own_rows),
        is_float_(is_float),
        is_serial_(is_serial || !is_alone()) {
    std::vector<double> sizes(static_cast<std::size_t>(ranks_.size));
    sizes[static_cast<std::size_t>(ranks_.rank)] = static_cast<double>(own_rows);
    if (!is_alone()) ranks_.sum(sizes);
    first_row_ = static_cast<std::size_t>(std::accumulate(sizes.begin(), sizes.begin() + ranks_.rank, 0.0));
    size_ = static_cast<std::size_t>(std::accumulate(sizes.begin(), sizes.end(), 0.0));
  }
  shard(const shard&) = delete;
  virtual ~shard() = default;

  std::size_t size() const { return size_; }  ///< Of all the shards.
  bool is_alone() const { return !ranks_.sum; }

  vector<> total(job asked, batch rows = {}, const vector<>& x = {}, const vector<>& y = {}) {
    if (is_alone()) return own_part(asked, {rows, rows.size()}, x, y);
    return ask(asked, rows, x, y, nullptr);
  }

  /// Visits each shard's part in turn, for an answer that is not a plain sum.
  void for_each_part(const part_visitor& visit, job asked, batch rows = {}, const vector<>& x = {},
                     const vector<>& y = {}) {
    if (is_alone()) return visit(total(asked, rows, x, y));
    ask(asked, rows, x, y, visit);
  }

  /// For the root: sends a request, and then does the work that the others will. An exception in that work is
  /// thrown on every rank.
  void announce(request made, const std::function<void(const request&)>& work) {
    is_interrupted_ = true;
    share_request(made);
    work(made);
    is_interrupted_ = false;
  }

  /// The root alone does the work, and the other ranks answer its requests. If each ran its own copy, a
  /// difference in rounding between their processors could send them down different paths.
  void lead(const std::function<void()>& work, const std::function<void()>& observe = {}) {
    if (is_alone()) return work();
    std::exception_ptr failure;
    if (ranks_.rank > 0) {
      while (serve() == job::observe) observe();
    } else {
      try {
        work();
      } catch (...) {
        if (is_interrupted_) throw;  // All the ranks know already.
        failure = std::current_exception();
      }
      announce({job::finish}, [](const auto&) {});
    }
    ranks_.together([&] {
      if (failure) std::rethrow_exception(failure);
    });
  }

  /// Replaces these values and lists with those of one rank.
  void share(int from, auto&... fields) const {
    std::string bytes;
    if (ranks_.rank == from) (pack(fields, bytes), ...);
    bytes = ranks_.broadcast(std::move(bytes), from);
    const char* next = bytes.data();
    (unpack(fields, next), ...);
  }

  /// For a job whose answer is a `row_factor`.
  matrix<> joined_factor(job asked, std::size_t dimension, const vector<>& x) {
    row_factor all(dimension);
    for_each_part([&](const vector<>& part) { all.add_factor(part); }, asked, {}, x);
    return std::move(all).finish();
  }

  vector<> greatest(job asked, const vector<>& x = {}) {
    vector<> found;
    const auto include = [&](const vector<>& part) {
      if (found.size() == 0) found = part;
      for (std::size_t j = 0; j < part.size(); ++j) found(j) = std::max(found(j), part(j));
    };
    for_each_part(include, asked, {}, x);
    return found;
  }

  /// Runs a loop whose body calls `total`, in parallel if the shard allows that.
  void for_each(std::size_t count, const std::function<void(std::size_t)>& work) const {
    if (!is_serial_) return kernels::parallel_for(count, work);
    for (std::size_t k = 0; k < count; ++k) work(k);
  }

  /// These describe the problem's number type. The solver works in double, but rounds x to that type.
  bool is_float() const { return is_float_; }
  double epsilon() const { return is_float_ ? FLT_EPSILON : DBL_EPSILON; }
  /// The gradient's relative precision. It exceeds `epsilon` if the gradient comes from differences.
  virtual double gradient_epsilon() const { return epsilon(); }
  double greatest_number() const { return is_float_ ? FLT_MAX : DBL_MAX; }
  double rounded(double value) const { return is_float_ ? static_cast<float>(value) : value; }
  vector<> rounded(vector<> x) const {
    for (double& entry : x.storage()) entry = rounded(entry);
    return x;
  }

  /// Rounds x to the problem's type, and removes any shift that leaves F unchanged.
  virtual vector<> normalized(vector<> x) const = 0;

 protected:
  bool is_serial() const { return is_serial_; }

  std::size_t first_row() const { return first_row_; }

  vector<> score_factor(const vector<>& x) {
    row_factor scores(x.size());
    for (std::size_t i = 0; i < own_rows_; ++i)
      scores.add(span_of(own_part(job::batch_sum, {{&i, 1}, 1}, x, {})));
    return as_vector(std::move(scores).finish());
  }

  static vector<> part_of_mean(vector<> own_mean, std::size_t own, std::size_t all) {
    if (own != all) scale(own_mean, static_cast<double>(own) / static_cast<double>(all));
    return own_mean;
  }

 private:
  virtual vector<> own_part(job asked, row_set rows, const vector<>& x, const vector<>& y) = 0;

  job serve() {
    for (request made{};;) {
      share_request(made);
      if (made.asked == job::observe || made.asked == job::finish) return made.asked;
      answer(made, [](const vector<>&) {});
    }
  }

  void share_request(request& made) const {
    share(0, made.asked, made.is_sum, made.is_for_all, made.rows, made.x, made.y);
  }

  vector<> ask(job asked, batch rows, const vector<>& x, const vector<>& y, const part_visitor& visit) {
    const bool is_for_all =
        rows.size() == size_ && std::ranges::adjacent_find(rows, std::greater_equal{}) == rows.end();
    if (is_for_all) rows = {};
    vector<> found;
    announce({asked, !visit, is_for_all, {rows.begin(), rows.end()}, x, y},
             [&](const request& made) { found = answer(made, visit); });
    return found;
  }

  vector<> answer(const request& made, const part_visitor& visit) {
    vector<> part;
    ranks_.together([&] {
      std::vector<std::size_t> own = first_rows(made.is_for_all ? own_rows_ : 0);
      for (const std::size_t i : made.rows)
        if (i - first_row_ < own_rows_) own.push_back(i - first_row_);
      part = own_part(made.asked, {own, made.is_for_all ? size_ : made.rows.size()}, made.x, made.y);
    });
    if (made.is_sum) ranks_.sum(span_of(part));
    for (int from = 0; from < ranks_.size && !made.is_sum; ++from) {
      vector<> each = from == ranks_.rank ? part : vector<>();
      share(from, each);
      visit(each);
    }
    return part;
  }

  template <class T>
  static void pack(const T& field, std::string& bytes) {
    if constexpr (requires { field.data(); }) {
      pack(field.size(), bytes);
      bytes.append(reinterpret_cast<const char*>(field.data()), field.size() * sizeof(*field.data()));
    } else {
      bytes.append(reinterpret_cast<const char*>(&field), sizeof(T));
    }
  }

  template <class T>
  static void unpack(T& field, const char*& next) {
    if constexpr (requires { field.data(); }) {
      std::size_t size = 0;
      unpack(size, next);
      if constexpr (std::is_same_v<T, vector<>>)
        field = zeros(size);
      else
        field.resize(size);
      for (auto& entry : std::span(field.data(), size)) unpack(entry, next);
    } else {
      std::memcpy(&field, std::exchange(next, next + sizeof(T)), sizeof(T));
    }
  }

  collectives ranks_;
  std::size_t own_rows_, first_row_, size_;
  bool is_float_, is_serial_, is_interrupted_ = false;
};

}  // namespace symsplit
