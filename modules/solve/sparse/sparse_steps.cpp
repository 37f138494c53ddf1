// Each thread takes its own range of columns, so that its part of the state stays in its cache. In one turn a
// thread adds the last batch's gradient to its columns, and then computes their part of the next batch's
// margins.
module;
#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "kernels/sparse_pairs.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :frame;

namespace symsplit {
namespace {

/// Cuts each row into `parts` ranges of columns with about equally many entries. Returns where each range
/// starts, and where the last ends.
template <class T>
std::vector<std::size_t> cut_rows(const matrix_view<T>& y, std::size_t parts) {
  const auto columns = y.column_indices();
  std::vector<std::uint32_t> sample(4096);
  random_stream random(0);
  for (std::size_t k = 0; std::uint32_t& column : sample) {
    random.choose({&k, 1}, columns.size());
    column = columns[k];
  }
  std::ranges::sort(sample);
  std::vector<std::size_t> starts(y.rows() * parts + 1, columns.size());
  kernels::for_each_piece(y.rows(), 4096, [&](std::size_t first, std::size_t last) {
    for (std::size_t i = first; i < last; ++i) {
      const auto row = columns.subspan(y.row_starts()[i], y.row_starts()[i + 1] - y.row_starts()[i]);
      starts[i * parts] = y.row_starts()[i];
      for (std::size_t p = 1; p < parts; ++p) {
        const auto is_before = [cut = sample[sample.size() * p / parts]](std::uint32_t j) { return j < cut; };
        starts[i * parts + p] =
            y.row_starts()[i] + static_cast<std::size_t>(std::ranges::count_if(row, is_before));
      }
    }
  });
  return starts;
}

template <class T>
class lazy_period {
  static constexpr std::size_t line = margin_block<double>::capacity;

 public:
  lazy_period(const linear_problem<T>& problem, std::size_t batch_size, std::size_t parts,
              linear_sweep<T>& sweep)
      : problem_(&problem),
        sweep_(&sweep),
        layout_(problem.layout()),
        batch_size_(batch_size),
        parts_(parts),
        stride_(divide_up(batch_size, line) * line) {}

  void operator()(state<T>& s, const linear_step& rule, batch_list::stage_view batches) {
    if (z_.empty()) allocate();
    frame moving(pair_step(rule, problem_->l2()));
    for (std::size_t j = 0; j < z_.size(); ++j) z_[j] = two_numbers{s.x(j), s.v(j)};
    transform(moving.matrix().inverse());

    batch last;
    for (const batch next : batches) {
      take_turn(last, next, moving);
      last = next;
      const double share = static_cast<double>(last.size()) / static_cast<double>(batch_size_);
      const pair_step step(rule, share * problem_->l2());
      find_slopes(last, step.point, 1 / static_cast<double>(batch_size_));
      step_intercepts(last, layout_.intercept == intercept_kind::penalized ? step : pair_step(rule, 0));
      if (share < 1) moving.advance_by(step.map);
      if (share < 1 || !moving.advance()) transform(moving.restart());
    }
    take_turn(last, {}, moving);

    transform(moving.matrix());
    for (std::size_t j = 0; j < z_.size(); ++j) {
      s.x(j) = static_cast<T>(z_[j][0]);
      s.v(j) = static_cast<T>(z_[j][1]);
    }
  }

 private:
  void allocate() {
    if (parts_ > 1) starts_ = cut_rows(problem_->features(), parts_);
    z_.resize(layout_.size());
    margins_.resize(parts_ * layout_.outputs * stride_);
    slopes_.resize(layout_.outputs * stride_);
    lines_.resize(layout_.outputs * line);
    labels_.resize(stride_);
    weights_.resize(stride_);
  }

  /// The intercepts stay outside the frame, since every step changes them.
  void transform(const pair_map& map) {
    for (std::size_t first = 0; first < z_.size(); first += layout_.width())
      for (two_numbers& z : std::span(z_).subspan(first, layout_.columns)) z = map(z);
  }

  void take_turn(batch last, batch next, const frame& moving) {
    const matrix_view<T>& y = problem_->features();
    const auto work = [&, kick = moving.kick(), point = moving.point()](std::size_t p) {
      const kernels::row_pieces<T> pieces{y.values().data(), y.column_indices().data(),
                                          parts_ > 1 ? &starts_[p] : y.row_starts().data(), parts_};
      for (std::size_t k = 0; k < layout_.outputs; ++k) {
        two_numbers* const z = &z_[k * layout_.width()];
        pieces.scatter(last, &slopes_[k * stride_], kick, z);
        pieces.expect(next);
        pieces.gather(next, z, point, &margins_[(p * layout_.outputs + k) * stride_]);
      }
      for (std::size_t r = 0; r < next.size() && p == 0; ++r) labels_[r] = problem_->labels()[next[r]];
      for (std::size_t r = 0; r < next.size() && p + 1 == parts_; ++r)
        weights_[r] = problem_->weight(next[r]);
    };
    const auto step = [&] { kernels::parallel_for(parts_, std::cref(work), kernels::placement::fixed); };
    const auto step_or_sweep = [&](std::size_t task) { task == 0 ? step() : show_sweep(last); };
    if (!sweep_->awaits(last)) {
      step();
    } else if (parts_ == 1) {
      show_sweep(last);
      step();
    } else {  // A sweep cannot be split between threads, so it runs beside the step.
      kernels::parallel_for(2, std::cref(step_or_sweep), kernels::placement::fixed);
    }
  }

  void show_sweep(batch rows) {
    for (std::size_t first = 0; first < rows.size(); first += line) {
      for (std::size_t k = 0; k < layout_.outputs; ++k)
        for (std::size_t i = 0; i < line; ++i)
          lines_[k * line + i] = static_cast<double>(batch_size_) * slopes_[k * stride_ + first + i];
      sweep_->see(std::min(line, rows.size() - first), lines_.data());
    }
  }

  two_numbers& intercept(std::size_t k) { return z_[k * layout_.width() + layout_.columns]; }

  void find_slopes(batch rows, two_numbers point, double scale) {
    for (std::size_t first = 0; first < rows.size(); first += line) {
      for (std::size_t k = 0; k < layout_.outputs; ++k) {
        const std::span m(&lines_[k * line], line);
        std::ranges::fill(m, layout_.has_intercept() ? inner_product(point, intercept(k)) : 0);
        for (std::size_t p = 0; p < parts_; ++p)
          for (std::size_t i = 0; i < line; ++i)
            m[i] += margins_[(p * layout_.outputs + k) * stride_ + first + i];
      }
      const std::size_t count = std::min(line, rows.size() - first);
      for (std::size_t i = 0; i < count && !problem_->offsets().empty(); ++i)
        lines_[i] += problem_->offsets()[rows[first + i]];
      problem_->loss().slopes(margin_block<double>{lines_, &labels_[first], count, layout_.outputs});
      for (std::size_t k = 0; k < layout_.outputs; ++k)
        for (std::size_t i = 0; i < line; ++i)
          slopes_[k * stride_ + first + i] = scale * weights_[first + i] * lines_[k * line + i];
    }
  }

  void step_intercepts(batch rows, const pair_step& step) {
    for (std::size_t k = 0; k < layout_.outputs && layout_.has_intercept(); ++k) {
      double g = 0;
      for (std::size_t r = 0; r < rows.size(); ++r) g += slopes_[k * stride_ + r];
      intercept(k) = step.map(intercept(k)) + step.kick * g;
    }
  }

  const linear_problem<T>* problem_;
  linear_sweep<T>* sweep_;
  coefficient_layout layout_;
  std::size_t batch_size_, parts_, stride_;
  std::vector<std::size_t> starts_;
  std::vector<two_numbers> z_;
  std::vector<double> margins_, slopes_;  // `stride_` numbers per output, and per part in `margins_`.
  std::vector<double> lines_, labels_, weights_;
};

template <class T>
sparse_period<T> where_it_pays(const linear_problem<T>& problem, std::size_t batch_size,
                               linear_sweep<T>& sweep) {
  const matrix_view<T>& y = problem.features();
  const std::size_t in_row = y.values().size() / y.rows();
  if (y.row_starts().empty() || y.columns() < 1024 || in_row * batch_size > 2 * y.columns()) return {};
  // The parts depend only on the sizes, so the bits do not depend on the number of threads.
  const std::size_t parts = std::clamp<std::size_t>(std::min(in_row / 24, in_row * batch_size / 6000), 1, 8);
  return lazy_period<T>(problem, batch_size, std::bit_floor(parts), sweep);
}

}  // namespace

sparse_period<float> sparse_steps(const linear_problem<float>& problem, std::size_t batch_size,
                                  linear_sweep<float>& sweep) {
  return where_it_pays(problem, batch_size, sweep);
}

sparse_period<double> sparse_steps(const linear_problem<double>& problem, std::size_t batch_size,
                                   linear_sweep<double>& sweep) {
  return where_it_pays(problem, batch_size, sweep);
}

}  // namespace symsplit
