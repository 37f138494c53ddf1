// What a fit_problem remembers and counts.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <utility>
module symsplit;
import :fit_problem;

namespace symsplit {

void fit_problem::move_to(const vector<>& x) {
  if (std::ranges::equal(x.storage(), point_.storage())) return;
  point_ = x;
  gradient_norm_ = objective_ = std::nullopt;
}

const vector<>& fit_problem::gradient(const vector<>& x) {
  move_to(x);
  if (gradient_norm_) return gradient_;
  gradient_ = zeros(0);  // Frees its memory for the new one.
  note_gradient(compute_gradient(x));
  count(size());
  return gradient_;
}

void fit_problem::recall(const vector<>& x, const vector<>& g) {
  move_to(x);
  note_gradient(g);
}

void fit_problem::note_gradient(vector<> g) {
  gradient_ = std::move(g);
  const double size = penalty ? norm(with_subgradient(penalty, point_, gradient_)) : norm(gradient_);
  gradient_norm_ = size;
  if (origin_norm_ > 0) last_relative_gradient_ = size / origin_norm_;
}

double fit_problem::objective(const vector<>& x) {
  move_to(x);
  if (objective_) return *objective_;
  const double value = compute_objective(x);
  objective_ = value;
  count(size());
  return value;
}

bool fit_problem::has_gradient(const vector<>& x) const {
  return gradient_norm_ && std::ranges::equal(x.storage(), point_.storage());
}

vector<> fit_problem::better_of(const vector<>& trial, const vector<>& known) {
  if (trial.size() == 0 || !is_finite(trial)) return known;
  const vector<> x = normalized(trial);
  if (!shape_.has_objective) return is_finite(gradient(x)) ? x : known;
  const double value = objective(x);
  const bool beats_constants = baseline() != 0 && value < baseline() && distance(known, default_start()) == 0;
  return beats_constants || value <= objective(known) ? x : known;
}

bool fit_problem::measure_origin(const vector<>& origin, batch sample) {
  vector<> g = sample.empty() ? gradient(origin) : origin;
  if (!sample.empty()) sum_gradients(sample, origin, g);
  origin_norm_ = norm(g) / std::max(1.0, static_cast<double>(sample.size()));
  return is_finite(g);
}

double fit_problem::relative_gradient(const vector<>& x) {
  gradient(x);
  return gradient_norm_ == 0 ? 0 : gradient_norm_.value_or(0) / origin_norm_;
}

void fit_problem::count(std::size_t rows) const {
  const double before = std::floor(passes_);
  passes_ += static_cast<double>(rows) / static_cast<double>(size());
  if (on_pass && std::floor(passes_) > before) on_pass(passes_, last_relative_gradient_);
}

void fit_problem::count_from(double passes) {
  passes_ = passes;
  objective_.reset();  // A resumed fit would not have it, and the two must count alike.
}

}  // namespace symsplit
