module;
#include <algorithm>
#include <memory>
#include <span>
#include <utility>
#include <vector>
module symsplit;
import :logistic_loss;
import :poisson_loss;
import :softmax_loss;
import :squared_hinge_loss;
import :squared_loss;

namespace symsplit {
namespace {

const auto& built_in_list() {
  static const std::vector<std::pair<loss_kind, any_loss>> list{
      {loss_kind::logistic, logistic_loss{}}, {loss_kind::softmax, softmax_loss{}},
      {loss_kind::squared, squared_loss{}},   {loss_kind::poisson, poisson_loss{}},
      {loss_kind::huber, huber_loss{}},       {loss_kind::squared_hinge, squared_hinge_loss{}},
  };
  return list;
}

const any_loss& find_built_in(loss_kind wanted) {
  for (const auto& [kind, loss] : built_in_list())
    if (kind == wanted) return loss;
  reject("the loss", static_cast<int>(wanted), "a loss_kind");
}

}  // namespace

std::vector<loss_kind> built_in_losses() {
  std::vector<loss_kind> kinds;
  for (const auto& [kind, loss] : built_in_list()) kinds.push_back(kind);
  return kinds;
}

any_loss::any_loss(loss_kind built_in) : any_loss(find_built_in(built_in)) {}

std::shared_ptr<const loss_interface> any_loss::hold(const loss_interface* loss) {
  return std::shared_ptr<const loss_interface>(loss);
}

void any_loss::require_margins(std::span<const double> m) const {
  require_size("the margins", m.size(), outputs(std::max<std::size_t>(m.size(), 2)));
}

double any_loss::value(std::span<const double> m, double z) const {
  require_margins(m);
  if (per_class_ && !(z >= 0 && z < static_cast<double>(m.size()))) reject("the label", z, "a class number");
  return loss_->value(m, z);
}

void any_loss::curvature(std::span<const double> m, double z, std::span<double> out) const {
  require_margins(m);
  require_size("out", out.size(), m.size());
  loss_->curvature(m, z, out);
}

void any_loss::probabilities(std::span<const double> m, std::span<double> p) const {
  require_margins(m);
  require_size("the probabilities", p.size(), std::max<std::size_t>(m.size(), 2));
  loss_->probabilities(m, p);
}

}  // namespace symsplit
