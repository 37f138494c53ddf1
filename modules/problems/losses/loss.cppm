/// The loss ℓ(m, z) of a linear problem, as a function of a row's margins m and its label z.
module;
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <limits>
#include <span>
#include <string_view>
export module symsplit:loss;

export namespace symsplit {

/// A loss may declare these as `static constexpr loss_traits traits`.
struct loss_traits {
  std::string_view name{};
  bool classifies = false;  ///< Labels are classes, and ℓ falls to 0 as a row is classified more surely.
  double greatest_curvature = std::numeric_limits<double>::infinity();  ///< A bound on ℓ″.
  double least_label = -std::numeric_limits<double>::infinity();
  double greatest_label = std::numeric_limits<double>::infinity();
};

/// The margins of up to `capacity` rows. A line is `capacity` numbers: one margin for each row. Each group of
/// `outputs` lines belongs to one point x. Past `rows`, the lines and the labels hold padding, and a line's
/// padding may be overwritten.
template <class T>
struct margin_block {
  static constexpr std::size_t capacity = 16;
  std::span<T> margins;
  const T* labels;
  std::size_t rows, outputs;
};

}  // namespace symsplit

namespace symsplit {

template <class L>
concept TakesBlocks = requires(const L& loss, margin_block<float> narrow, margin_block<double> wide) {
  loss.slopes(narrow);
  loss.slopes(wide);
};

template <class L>
concept OneMarginLoss = requires(const L& loss, double m, double z) {
  { loss.curvature(m, z) } -> std::convertible_to<double>;
  { loss.value(m, z) } -> std::convertible_to<double>;
  requires TakesBlocks<L> || requires { loss.slope(m, z); };
};

template <class L>
concept PerClassLoss = requires(const L& loss, std::span<const double> m, double z, std::span<double> out) {
  loss.curvature(m, z, out);
  { loss.value(m, z) } -> std::convertible_to<double>;
  requires TakesBlocks<L> || requires { loss.slope(m, z, out); };
};

/// A convex loss. With one margin a row, `value(m, z)`, `slope(m, z)` and `curvature(m, z)` are ℓ, ℓ′ and ℓ″.
///
/// With one margin for each class, m is a span, z is a class number, and ℓ depends only on the margins'
/// differences. `slope(m, z, out)` writes ∇ℓ. `curvature(m, z, u)` writes the u for which
/// ∇²ℓ = (Σu) diag(u) − uuᵀ.
///
/// Optional members:
/// - `slopes(block)`, in place of `slope`, turns a whole margin_block of float or double into its slopes.
/// - `link(mean)` is the best constant margin for labels with this mean, or for a class with this share.
/// - `probabilities(m, p)` writes each class's probability, from a span of margins.
/// - With one margin, `prediction(m)` is the label to expect, if that is not m.
/// - With one margin, `guide_curvature(m, z)` is a positive stand-in for an ℓ″ that can vanish. `fit` scales
///   its steps by it.
export template <class L>
concept Loss = (OneMarginLoss<L> || PerClassLoss<L>) && std::copy_constructible<L>;

}  // namespace symsplit
