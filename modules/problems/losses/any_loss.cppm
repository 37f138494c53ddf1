/// Losses chosen at run time.
module;
#include <cstddef>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>
export module symsplit:any_loss;
import :declarations;
import :errors;
import :loss;
import :thread_local_scratch;

namespace symsplit {

struct loss_interface {
  virtual ~loss_interface() = default;
  virtual double value(std::span<const double> m, double z) const = 0;
  virtual void slopes(const margin_block<float>& block) const = 0;
  virtual void slopes(const margin_block<double>& block) const = 0;
  virtual void curvature(std::span<const double> m, double z, std::span<double> out) const = 0;
  virtual void probabilities(std::span<const double> m, std::span<double> p) const = 0;
  virtual double link(double mean) const = 0;
  virtual double prediction(double m) const = 0;
  virtual double guide_curvature(double m, double z) const = 0;
};

template <Loss L>
class held_loss final : public loss_interface {
 public:
  explicit held_loss(L loss) : loss_(std::move(loss)) {}

  double value(std::span<const double> m, double z) const override {
    if constexpr (OneMarginLoss<L>)
      return loss_.value(m[0], z);
    else
      return loss_.value(m, z);
  }

  void slopes(const margin_block<float>& block) const override { to_slopes(block); }
  void slopes(const margin_block<double>& block) const override { to_slopes(block); }

  void curvature(std::span<const double> m, double z, std::span<double> out) const override {
    if constexpr (OneMarginLoss<L>)
      out[0] = loss_.curvature(m[0], z);
    else
      loss_.curvature(m, z, out);
  }

  void probabilities(std::span<const double> m, std::span<double> p) const override {
    if constexpr (requires { loss_.probabilities(m, p); })
      loss_.probabilities(m, p);
    else
      reject("the loss", "not", "one that gives probabilities");
  }

  double link(double mean) const override {
    if constexpr (requires { loss_.link(mean); })
      return loss_.link(mean);
    else
      return std::numeric_limits<double>::quiet_NaN();
  }

  double prediction(double m) const override {
    if constexpr (requires { loss_.prediction(m); })
      return loss_.prediction(m);
    else
      return m;
  }

  double guide_curvature([[maybe_unused]] double m, [[maybe_unused]] double z) const override {
    if constexpr (requires { loss_.guide_curvature(m, z); })
      return loss_.guide_curvature(m, z);
    else
      return std::numeric_limits<double>::quiet_NaN();
  }

 private:
  template <class T>
  inline void to_slopes(const margin_block<T>& block) const {
    if constexpr (TakesBlocks<L>)
      loss_.slopes(block);
    else
      for (std::size_t j = 0; j < block.margins.size(); j += block.outputs * block.capacity)
        row_by_row(block, block.margins.data() + j);
  }

  template <class T>
  inline void row_by_row(const margin_block<T>& block, T* lines) const {
    if constexpr (OneMarginLoss<L>) {
      for (std::size_t i = 0; i < block.rows; ++i)
        lines[i] = static_cast<T>(loss_.slope(double{lines[i]}, double{block.labels[i]}));
    } else {
      thread_local_scratch<std::vector<double>> storage;
      std::vector<double>& scratch = *storage;
      scratch.resize(2 * block.outputs);
      const std::span m(scratch.data(), block.outputs);
      const std::span r(scratch.data() + block.outputs, block.outputs);
      for (std::size_t i = 0; i < block.rows; ++i) {
        for (std::size_t k = 0; k < m.size(); ++k) m[k] = lines[k * block.capacity + i];
        loss_.slope(std::span<const double>(m), double{block.labels[i]}, r);
        for (std::size_t k = 0; k < m.size(); ++k) lines[k * block.capacity + i] = static_cast<T>(r[k]);
      }
    }
  }

  L loss_;
};

}  // namespace symsplit

export namespace symsplit {

/// Names a built-in loss.
enum class loss_kind {
  logistic,  ///< log(1 + exp(m)) − z m, with z in [0, 1].
  softmax,   ///< log Σₖ exp(mₖ) − m_z, with z in 0 … K − 1.
  squared,   ///< (m − z)² / 2
  // The attribute keeps compilers from warning about a switch that handles only the first three.
  poisson [[maybe_unused]],        ///< exp(m) − z m, with z ≥ 0.
  huber [[maybe_unused]],          ///< `huber_loss`, with δ = 1.
  squared_hinge [[maybe_unused]],  ///< max(0, 1 − s m)², with s = 2z − 1 for z of 0 or 1.
};

std::vector<loss_kind> built_in_losses();

/// Holds any loss. A row's margins are passed as a span, of one number unless the loss has a margin for each
/// class.
class any_loss {
 public:
  any_loss(loss_kind built_in);

  template <class L>
    requires(!std::is_same_v<L, any_loss> && Loss<L>)
  any_loss(L loss)
      : traits_(traits_of<loss_traits>(loss)),
        per_class_(!OneMarginLoss<L>),
        has_probabilities_(
            requires(std::span<const double> m, std::span<double> p) { loss.probabilities(m, p); }),
        settings_(std::is_empty_v<L> && !DeclaresSettings<L> ? std::string(traits_.name) : settings_of(loss)),
        loss_(hold(new held_loss<L>(std::move(loss)))) {}

  const loss_traits& traits() const { return traits_; }
  std::string_view name() const { return traits_.name; }
  bool classifies() const { return traits_.classifies || per_class_; }
  bool has_probabilities() const { return has_probabilities_; }
  const std::string& declared_settings() const { return settings_; }

  /// The number of margins for each row, when there are this many classes.
  std::size_t outputs(std::size_t classes) const { return per_class_ ? classes : 1; }

  double value(std::span<const double> m, double z) const;
  void curvature(std::span<const double> m, double z, std::span<double> out) const;
  void probabilities(std::span<const double> m, std::span<double> p) const;
  double link(double mean) const { return loss_->link(mean); }  ///< NaN if the loss has none.
  double prediction(double m) const { return loss_->prediction(m); }
  double guide_curvature(double m, double z) const { return loss_->guide_curvature(m, z); }  ///< Or NaN.

  template <class T>
  inline void slopes(const margin_block<T>& block) const {
    loss_->slopes(block);
  }

 private:
  static std::shared_ptr<const loss_interface> hold(const loss_interface* loss);
  void require_margins(std::span<const double> m) const;

  loss_traits traits_;
  bool per_class_, has_probabilities_;
  std::string settings_;
  std::shared_ptr<const loss_interface> loss_;
};

}  // namespace symsplit
