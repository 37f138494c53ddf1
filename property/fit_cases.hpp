// Small linear problems with the awkward traits of real data. Nothing here uses the library.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

#ifdef __SIZEOF_FLOAT128__
using quad = __float128;
#else
using quad = long double;
#endif

/// A random generator that gives the same numbers with any standard library.
class dice {
 public:
  explicit dice(std::uint64_t seed) : engine_(seed) {}
  std::size_t below(std::size_t bound) { return engine_() % bound; }
  double uniform() { return (static_cast<double>(engine_() >> 12) + 0.5) * 0x1p-52; }
  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(6.283185307179586 * uniform());
  }
  double power_of_ten(double least, double most) { return std::pow(10, least + (most - least) * uniform()); }

 private:
  std::mt19937_64 engine_;
};

/// `usual` is the squared loss without classes, the logistic loss with two, and softmax with more.
enum class case_loss { usual, huber, poisson, squared_hinge };

struct fit_case {
  using column = std::vector<double>;

  std::size_t classes = 0;
  case_loss loss = case_loss::usual;
  bool intercept = true, penalized_intercept = false;
  double l2 = 0;
  double l1 = 0, net_l2 = 0, lower = -HUGE_VAL, upper = HUGE_VAL;  ///< An elastic net within bounds.
  std::vector<column> columns{};
  column labels{}, weights{};
  std::string story{};  ///< How it was made.

  std::size_t rows() const { return labels.size(); }
  std::size_t outputs() const { return classes > 2 ? classes : 1; }
  std::size_t width() const { return columns.size() + (intercept ? 1 : 0); }
  double feature(std::size_t i, std::size_t j) const { return j < columns.size() ? columns[j][i] : 1; }
  bool is_penalized(std::size_t j) const { return j % width() < columns.size() || penalized_intercept; }
  bool has_penalty() const { return l1 > 0 || net_l2 > 0 || std::isfinite(lower) || std::isfinite(upper); }

  void add_column(const std::string& kind, const auto& value) {
    column made(rows());
    for (std::size_t i = 0; i < rows(); ++i) made[i] = value(i);
    columns.push_back(made);
    story += " " + kind;
  }

  /// Draws the labels from a model with these features, which are of size 1.
  void draw_labels(dice& random, const std::vector<column>& causes, double strength, double noise) {
    std::vector<column> scores(std::max<std::size_t>(classes, 1), column(rows()));
    for (column& score : scores) {
      for (const column& cause : causes)
        for (double slope = strength * random.normal(), *next = score.data(); const double y : cause)
          *next++ += slope * y;
      for (double& value : score) value -= noise * std::log(-std::log(random.uniform()));
    }
    for (std::size_t i = 0; i < rows(); ++i) {
      const auto best = std::ranges::max_element(scores, {}, [i](const column& score) { return score[i]; });
      labels[i] = classes == 0 ? scores[0][i] : static_cast<double>(best - scores.begin());
    }
  }
};

/// Normal columns and noisy labels. The first rows put every class at the same few points, so that the
/// classes cannot be separated.
inline fit_case plain_case(std::uint64_t seed) {
  dice random(seed);
  fit_case made{.classes = std::array<std::size_t, 3>{0, 2, 3}[random.below(3)]};
  made.labels.resize(40 + random.below(60));
  made.weights.assign(made.rows(), 1);
  const std::size_t columns = 1 + random.below(5);
  for (std::size_t j = 0; j < columns; ++j)  // Multiples of 2⁻¹⁰, so that a shift of them is exact.
    made.add_column(
        "normal", [&](auto) { return random.below(4) == 0 ? 0 : std::round(1024 * random.normal()) / 1024; });
  made.draw_labels(random, made.columns, 1, 1);
  for (double& z : made.labels) z = std::round(1024 * z) / 1024;
  for (std::size_t i = 0; i < (columns + 1) * made.classes; ++i) {
    made.labels[i] = static_cast<double>(i % made.classes);
    for (std::size_t j = 0; j < columns; ++j) made.columns[j][i] = j == i / made.classes ? 1 : 0;
  }
  return made;
}

/// Adds one or more columns, of a random awkward kind, that mostly encode `cause`. `digits` is the precision
/// of the type under test. Offsets and outliers reach 10^(digits − 3).
inline void add_awkward_columns(fit_case& made, dice& random, const fit_case::column& cause, double digits) {
  const double unit = random.below(2) == 0 ? 1 : random.power_of_ten(-digits / 2, digits / 2);
  const double far = random.power_of_ten(1, digits - 3);
  const std::size_t row = random.below(made.rows());
  const auto whole = [&](std::size_t i) { return std::round(10 * cause[i]); };
  const auto add = [&](const std::string& kind, const auto& value) { made.add_column(kind, value); };
  made.story += " (unit 1e" + std::to_string(std::lround(std::log10(unit))) + ", far 1e" +
                std::to_string(std::lround(std::log10(far))) + ")";
  switch (random.below(12)) {
    case 0:
      add("offset", [&](auto i) { return unit * (far + cause[i]); });
      break;
    case 1:
      add("near", [&](auto) { return unit * random.normal(); });
      add("twin", [&](auto i) { return made.columns.back()[i] + unit * cause[i] / far; });
      break;
    case 2:
      for (std::size_t k = 1, degree = 1 + random.below(digits > 10 ? 5 : 2); k <= degree; ++k)
        add("power", [&](auto i) { return std::pow(2000 + whole(i), k); });
      break;
    case 3:
      for (const double level : {-1.0, 0.0, 1.0})
        add("one-hot", [&](auto i) { return std::clamp(std::round(cause[i]), -1.0, 1.0) == level; });
      break;
    case 4:
      add("start", [&](auto) { return std::round(far + 100 * random.normal()); });
      add("end", [&](auto i) { return made.columns.back()[i] + whole(i); });
      add("duration", whole);
      break;
    case 5:
      add("outlier", [&](auto i) { return unit * (i == row ? far : cause[i]); });
      break;
    case 6:
      add("clock-with-a-zero", [&](auto i) { return i == row ? 0 : far + cause[i]; });
      break;
    case 7:
      add("rare", [&](auto i) { return i % 29 == row % 29 ? unit : 0; });
      break;
    case 8:
      add("constant", [&](auto) { return row % 2 == 0 ? 0 : unit; });
      break;
    case 9:
      add("heavy-tailed", [&](auto i) { return unit * cause[i] / random.normal(); });
      break;
    default:
      add("scaled", [&](auto i) { return unit * cause[i]; });
  }
}

/// A problem of under 100 rows with awkward columns: offsets, outliers, powers or dependent columns. Some
/// have weights, and some have classes that are separable.
inline fit_case awkward_case(std::uint64_t seed, double digits) {
  dice random(seed);
  fit_case made{.classes = std::array<std::size_t, 6>{0, 0, 2, 2, 3, 4}[random.below(6)]};
  made.intercept = random.below(8) > 0;
  made.penalized_intercept = made.intercept && random.below(8) == 0;
  made.labels.resize(random.below(8) == 0 ? 4 + random.below(8) : 20 + random.below(80));
  made.l2 =
      std::array{0.0, 1 / static_cast<double>(made.rows()), random.power_of_ten(-10, 1)}[random.below(3)];
  const bool weighted = random.below(4) == 0;
  for (std::size_t i = 0; i < made.rows(); ++i)
    made.weights.push_back(!weighted ? 1 : i % 7 == 6 ? 0 : random.power_of_ten(-2, 2));

  std::vector<fit_case::column> causes(1 + random.below(3), fit_case::column(made.rows()));
  for (auto& cause : causes) {
    for (double& value : cause) value = random.normal();
    add_awkward_columns(made, random, cause, digits);
  }
  made.draw_labels(random, causes, 1, std::array{1.0, 1.0, 1.0, 0.1, 1e-4, 0.0}[random.below(6)]);
  if (made.classes == 0 && random.below(2) == 0) {
    const double offset = random.power_of_ten(0, digits - 4);
    const double unit = random.power_of_ten(-digits / 2, digits / 2);
    for (double& z : made.labels) z = unit * (z + offset);
    made.story += "; labels shifted";
  }
  return made;
}

/// Row i's spectrum at this place, from 0 to 1. Each cause adds one broad peak.
inline double channel(const std::vector<fit_case::column>& causes, std::size_t i, double place) {
  double sum = 0;
  for (double peak = 0; const auto& cause : causes)
    sum += cause[i] * std::exp(-std::pow(3 * (place - peak++ / static_cast<double>(causes.size())), 2));
  return sum;
}

/// The data that people give a lasso: channels of a spectrum, decaying exponentials, repeated columns, or
/// more columns than rows.
inline fit_case many_columns_case(std::uint64_t seed, double other_unit) {
  dice random(seed);
  fit_case made{.classes = std::array<std::size_t, 6>{0, 0, 0, 2, 2, 3}[random.below(6)]};
  made.intercept = random.below(8) > 0;
  made.labels.resize(10 + random.below(30));
  made.weights.assign(made.rows(), 1);
  const std::size_t columns = 10 + random.below(made.classes > 2 ? 15 : 50);
  std::vector<fit_case::column> causes(3 + random.below(6), fit_case::column(made.rows()));
  for (auto& cause : causes)
    for (double& value : cause) value = random.normal();

  const std::size_t kind = random.below(4);
  const double noise = random.power_of_ten(-7, -1);
  for (std::size_t j = 0; j < columns; ++j) {
    const double place = static_cast<double>(j) / static_cast<double>(columns);
    made.add_column("", [&](std::size_t i) {
      if (kind == 2) return std::exp(-std::pow(100, place) * std::abs(causes[0][i]) / 10);
      if (kind == 3) return noise * random.normal() + channel(causes, i, place);
      if (j < causes.size()) return causes[j][i];
      return kind == 0 ? random.normal() : other_unit * made.columns[j - causes.size()][i];
    });
  }
  made.story = std::array{" wide", " repeated in other units", " decays", " spectrum"}[kind];
  if (kind == 2) causes = {made.columns[columns / 4], made.columns[columns / 2]};
  made.draw_labels(random, causes, 1, std::array{1.0, 0.1, 1e-4, 0.0}[random.below(4)]);
  return made;
}

/// Gives a case a random loss that suits its labels. For Poisson's loss, the labels are turned into counts.
inline void choose_loss(fit_case& made, dice& random) {
  if (made.classes == 2 && random.below(2) == 0) made.loss = case_loss::squared_hinge;
  if (made.classes > 0) return;
  made.loss =
      std::array{case_loss::usual, case_loss::usual, case_loss::huber, case_loss::poisson}[random.below(4)];
  const auto [least, greatest] = std::ranges::minmax(made.labels);
  if (made.loss == case_loss::poisson)
    for (double& z : made.labels) z = std::floor(std::exp(4 * (z - least) / (greatest - least + 1e-300) - 1));
}

/// Roughly the least L1 penalty at which every coefficient is zero.
inline double greatest_l1(const fit_case& c) {
  const auto rows = static_cast<double>(c.rows());
  double mean = 0;
  for (const double z : c.labels) mean += z / rows;
  double greatest = 0;
  for (const auto& column : c.columns) {
    double slope = 0;
    for (std::size_t i = 0; i < c.rows(); ++i) {
      const double residual = c.labels[i] - mean;
      slope += column[i] * (c.loss == case_loss::huber ? std::clamp(residual, -1.0, 1.0) : residual) / rows;
    }
    greatest = std::max(greatest, std::abs(slope));
  }
  return greatest > 0 ? greatest : 1;
}

enum class case_penalty { none, l1, bounds };

/// A case with any loss. With a penalty, half are an `awkward_case` and half a `many_columns_case`. Without
/// one, all are awkward. Some with L1 are elastic nets, and some with bounds also have L1.
inline fit_case penalized_case(std::uint64_t seed, double digits, case_penalty kind) {
  dice random(~seed);
  const bool is_awkward = kind == case_penalty::none || random.below(2) == 0;
  // The quadruple solver would fit the rounding error of a repeated column, unless that error is tiny and L1
  // opposes it. In the other cases the unit is 4, which is exact.
  const double other_unit = digits > 10 && kind == case_penalty::l1 ? 2.54 : 4;
  fit_case made = is_awkward ? awkward_case(seed, digits) : many_columns_case(seed, other_unit);
  choose_loss(made, random);
  if (!is_awkward && random.below(4) == 0) made.l2 = random.power_of_ten(-10, -1);
  if (kind == case_penalty::l1 || (kind == case_penalty::bounds && random.below(4) == 0))
    made.l1 = (is_awkward && random.below(2) == 0 ? 1 : greatest_l1(made)) * random.power_of_ten(-6, 0);
  if (made.l1 > 0 && random.below(5) == 0) made.net_l2 = random.power_of_ten(-6, 0);
  if (kind != case_penalty::bounds) return made;
  const double size = std::ldexp(1, static_cast<int>(random.below(16)) - 5);  // A float holds it exactly.
  made.lower = std::array{0.0, 0.0, -size, -HUGE_VAL}[random.below(4)];
  made.upper = std::isinf(made.lower) || random.below(2) == 0 ? size : HUGE_VAL;
  return made;
}
