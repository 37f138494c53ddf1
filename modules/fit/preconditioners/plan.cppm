/// Chooses the best preconditioner that a problem can afford in work and memory. The order of preference is
/// QR (only to confirm a minimum), full, block or Kronecker, and diagonal. The unit of work is one
/// multiplication in a large matrix product, and the costs here were measured in that unit.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>
module symsplit:preconditioner_plan;
import :active_set;
import :fit_problem;

namespace symsplit {

constexpr double widening_factor = 4;  ///< Four times the rows halve a sample's error.

struct preconditioner_request {
  hessian_use use = hessian_use::convex_steps;
  double widening = 0;
  bool is_thorough = false;  ///< For confirming: all the rows and a QR factor, if affordable.
  batch among{};             ///< If given, the sample is of these rows.
  /// For confirming under a penalty. M is then among its free coordinates.
  const active_set* active = nullptr;

  double growth() const { return std::pow(widening_factor, widening); }
};

enum class preconditioner_kind { qr, full, block, kronecker, diagonal };

struct preconditioner_plan {
  preconditioner_kind kind;
  std::size_t rows;                    ///< Of the sample.
  double passes;                       ///< The cost of building the preconditioner.
  std::vector<std::size_t> members{};  ///< The coordinates of the factored block.
};

class preconditioner_planner {
  using kind = preconditioner_kind;
  static constexpr double usual_passes = 32;     // The usual budget. A good preconditioner saves more passes.
  static constexpr double unnoticed_work = 1e9;  // About a tenth of a second.
  // For d coordinates, `qr_work` allows d up to about 700, and `thorough_qr_work` allows 1e11/d² rows.
  static constexpr double qr_work = 4 * unnoticed_work, thorough_qr_work = 50 * unnoticed_work;
  static constexpr double scattered = 25;  // The work of an entry that is reached through an index.
  // Enough to give each curvature to within a factor of two.
  static constexpr double rows_per_coordinate = 12;
  static constexpr double rows_per_coordinate_for_qr = 20;
  static constexpr double widest = 2048;  // A factor of this size takes 32 MB, which is always allowed.

 public:
  /// `spent` is the passes that the fit has taken so far.
  preconditioner_planner(const problem_shape& shape, const preconditioner_request& request, double spent = 0)
      : shape_(shape),
        request_(request),
        n_(real(request.among.empty() ? shape.rows : request.among.size())),
        p_(real(shape.layout.size())),
        classes_(real(shape.layout.outputs)),
        spent_(spent),
        budget_(std::max(usual_passes * pass_work(), unnoticed_work) * request.growth()) {}

  preconditioner_plan plan() const {
    if (!shape_.is_linear && request_.use != hessian_use::convex_steps && !is_confirming())
      return differenced_plan();
    if (is_confirming()) {
      std::vector<std::size_t> free = request_.active ? request_.active->free() : first_rows(to_count(p_));
      if (const double size = real(free.size()); can_afford_qr(size)) {
        const double all = request_.is_thorough ? std::min(n_, thorough_qr_work / qr_row_work(size)) : 0;
        return {kind::qr, to_count(std::max(sample(size, rows_per_coordinate_for_qr), all)), 0,
                std::move(free)};
      }
    }
    if (request_.active) return active_set_plan();
    // A sample would miss the rare columns of sparse data, and a sparse block from all the rows costs less.
    const bool prefers_block = shape_.is_sparse && classes_ == 1 && rows_for(p_) < n_;
    if (!prefers_block && p_ * p_ <= room() && dense_work(p_) <= budget_)
      return dense_plan(kind::full, p_, rows_for(p_));
    if (!shape_.is_linear || classes_ > widest) return rowwise_plan(kind::diagonal);
    // With more columns than rows, a block helps only together with `common_scale`, which proximal steps do
    // not use. A Kronecker product saves passes on such data, but no time.
    const bool takes_block = shape_.is_sparse && classes_ == 1 && request_.use != hessian_use::proximal_steps;
    if (shape_.is_wide() && !takes_block) return rowwise_plan(kind::diagonal);
    return shape_.is_sparse ? sparse_plan() : columns_plan();
  }

  /// The plan for a block of this many columns, which are chosen later, on rows with one margin. Its cost is
  /// counted in steps, where a step is a pass and a factorisation of the block. Sparse rows are not sampled,
  /// since a sample would miss their rare columns.
  preconditioner_plan column_block_plan(std::size_t columns) const {
    constexpr double least_rows = 4000;  // Fewer save little.
    const double size = real(columns);
    const double wanted = std::max(least_rows, rows_per_coordinate * size) * request_.growth();
    const double rows = shape_.is_sparse ? n_ : std::min(n_, wanted);
    const double steps = passes(rows, rows * size * size / 2) / (1 + size * size * size / 2 / pass_work());
    return {kind::block, to_count(rows), steps, first_rows(to_count(p_))};
  }

  preconditioner_plan rowwise_plan(kind chosen) const { return {chosen, to_count(n_), passes(n_, 0)}; }

 private:
  static double real(std::size_t count) { return static_cast<double>(count); }
  static std::size_t to_count(double count) { return static_cast<std::size_t>(count); }
  bool is_confirming() const { return request_.use == hessian_use::confirming; }

  /// The work of a pass, with the step that follows it.
  double pass_work() const {
    constexpr double streamed = 8, per_class = 3, per_loss = 100, per_coordinate = 200;
    const double per_entry =
        shape_.is_sparse ? scattered * classes_ : std::max(streamed, per_class * classes_);
    return shape_.entries * per_entry + per_loss * real(shape_.rows) * classes_ + per_coordinate * p_;
  }

  /// The work of centring the rows, forming their Gram matrix, and factoring it.
  static double work(double size, double rows) {
    constexpr double centring = 60;
    return size * size * (rows / 2 + size / 6) + centring * rows * size;
  }

  static double rows_within(double budget, double size) {
    return (budget - work(size, 0)) / (work(size, 1) - work(size, 0));
  }

  /// The work for one row of a QR factor. The row is written out in full, even if only `size` entries are
  /// used.
  double qr_row_work(double size) const { return size * size / 2 + scattered * (p_ - size) * classes_; }

  bool can_afford_qr(double size) const {
    const double rows = std::min(n_, rows_per_coordinate_for_qr * size);
    const double usual =
        work(size, rows) + (qr_row_work(size) - size * size / 2) * sample(size, rows_per_coordinate_for_qr);
    return size <= widest && (usual <= std::max(qr_work, usual_passes * pass_work()) ||
                              (request_.is_thorough && n_ * qr_row_work(size) <= thorough_qr_work));
  }

  /// With few coordinates, extra rows are nearly free and help a little: three times the rows save about one
  /// step. They are worth less when the steps read only a part of the rows.
  double sample(double size, double per_coordinate) const {
    constexpr double enough = 2e4;
    const double cheap_work = std::max(unnoticed_work / 10, pass_work()) * n_ / real(shape_.rows);
    const double cheap = std::min(cheap_work / (size * size), enough);
    return std::min(n_, std::max(per_coordinate * size, cheap) * request_.growth());
  }

  double rows_for(double size, double per_coordinate = rows_per_coordinate) const {
    return is_confirming() ? n_ : sample(size, per_coordinate);
  }
  double dense_work(double size) const { return work(size, rows_for(size)); }
  // How many Cholesky factors are stored. A Kronecker product typically has four.
  double factors() const { return classes_ == 1 ? 1 : 4; }

  /// How many numbers the factors of dense rows may hold.
  double room() const { return std::max(shape_.entries / 4, widest * widest); }

  /// A block for sparse rows may take the greatest of a sixth of the data's memory, 2 MB, and four copies of
  /// x. The steps hold many more copies of x anyway.
  bool has_room_for_block(double size) const {
    return factors() * size * size <= std::max({shape_.entries / 6, 512.0 * 512, 4 * p_});
  }

  /// The curvatures, the centres and the diagonal of these rows take about four passes over them.
  double passes(double rows, double more_work) const {
    return 4 * rows / real(shape_.rows) + more_work / pass_work();
  }

  preconditioner_plan dense_plan(kind chosen, double size, double rows) const {
    return {chosen, to_count(rows), passes(rows, work(size, rows)), first_rows(to_count(size))};
  }

  /// The plan for dense rows whose whole Hessian costs too much. Without a factor of their covariance,
  /// correlated columns take many times the passes. So the sample shrinks before that factor is given up. A
  /// long fit may spend as much on the factor as it has spent so far.
  preconditioner_plan columns_plan() const {
    constexpr double least_rows_per_column = 3;  // Gives each curvature to within a factor of six.
    constexpr double most_copies = 4;            // Of the data, in memory.
    // For each column. With fewer, a class's own centre is mostly noise.
    constexpr double rows_per_class = 2;
    const double width = real(shape_.layout.width());
    const double wanted = rows_for(width, std::max(rows_per_coordinate, rows_per_class * classes_));
    const double least = is_confirming() ? n_ : std::min(n_, least_rows_per_column * width);
    const double rows = std::min(wanted, rows_within(std::max(budget_, spent_ * pass_work()), width));
    const double growth = std::max(request_.growth(), spent_ / usual_passes);
    if (rows >= least && factors() * width * width <=
                             std::min(room() * growth, std::max(room(), most_copies * shape_.entries)))
      return dense_plan(classes_ == 1 ? kind::full : kind::kronecker, width, rows);
    return rowwise_plan(classes_ == 1 ? kind::diagonal : kind::kronecker);
  }

  /// Under a penalty, the free coordinates are often few enough to factor. A Kronecker product is not used,
  /// since it cannot leave out the held ones.
  preconditioner_plan active_set_plan() const {
    std::vector<std::size_t> members = classes_ == 1 ? request_.active->free() : first_rows(to_count(p_));
    if (shape_.layout.has_intercept() && request_.active->is_held(shape_.layout.columns) && classes_ == 1)
      members.push_back(shape_.layout.columns);
    const double size = real(members.size());
    if (size <= widest && dense_work(size) <= budget_)
      return {classes_ == 1 ? kind::block : kind::full, to_count(n_), passes(n_, dense_work(size)), members};
    return shape_.is_sparse && classes_ == 1 ? sparse_plan() : rowwise_plan(kind::diagonal);
  }

  /// The plan for a Hessian from finite differences. Each coordinate reads all the sample's rows, or only its
  /// own if they are sparse.
  preconditioner_plan differenced_plan() const {
    // Few sparse rows involve a given coordinate.
    constexpr double least_rows = 2000, sparse_rows_per_coordinate = 100;
    if (p_ > most_differenced || request_.use == hessian_use::rough_steps)
      return rowwise_plan(kind::diagonal);
    // How often each row is read. A sparse row is assumed to involve one coordinate in 128, and is read twice
    // for each.
    const double reads = shape_.is_sparse ? 4 + 2 * p_ / 128 : p_ + 2;
    const double needed = (shape_.is_sparse ? sparse_rows_per_coordinate : rows_per_coordinate) * p_;
    const double rows = std::min(n_, std::max({least_rows, needed, n_ / (4 * reads)}) * request_.growth());
    return {kind::full, to_count(rows), reads * rows / real(shape_.rows), first_rows(to_count(p_))};
  }

  /// A row with e entries in the block adds e²/2 products to it.
  double sparse_work(std::size_t size) const {
    const double in_row = size == 0 ? 0 : shape_.common_entries[size - 1] / real(shape_.rows);
    return scattered * n_ * in_row * in_row / 2 + factors() * std::pow(real(size), 3) / 6;
  }

  preconditioner_plan sparse_plan() const {
    const double allowed = budget_ / 5;  // Rarer columns gain less and less.
    std::size_t size = 0;
    while (size < shape_.commonest.size() && has_room_for_block(real(size + 1)) &&
           sparse_work(size + 1) <= allowed)
      ++size;
    preconditioner_plan made{classes_ == 1 ? kind::block : kind::kronecker, to_count(n_),
                             passes(n_, sparse_work(size)), shape_.commonest};
    made.members.resize(size);
    std::ranges::sort(made.members);
    if (shape_.layout.has_intercept()) made.members.push_back(shape_.layout.columns);
    return made;
  }

  const problem_shape& shape_;
  preconditioner_request request_;
  double n_, p_, classes_, spent_, budget_;
};

}  // namespace symsplit
