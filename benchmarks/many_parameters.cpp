// Two models with many parameters. `fit` and SciPy call the same code for their gradients.
#include <atomic>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <span>
#include <vector>
import symsplit;

/// F is the mean of (prediction − label)²/2, plus ridge ‖x‖²/2. ours.py has the same fields.
struct model {
  const double* table;  ///< Each row has its inputs, and then its label.
  std::size_t rows, inputs, parameters;
  std::size_t width;  ///< The rank, or the number of hidden units.
  bool is_network;
  double ridge, lower;
};

namespace {

/// uᵢ·vⱼ, where the inputs are the places of uᵢ and vⱼ in x. Adds to g, and returns the residual.
double add_entry(const model& m, const double* row, const double* x, double* g) {
  const auto u = static_cast<std::size_t>(row[0]);
  const auto v = static_cast<std::size_t>(row[1]);
  const double residual = std::inner_product(x + u, x + u + m.width, x + v, -row[m.inputs]);
  for (std::size_t k = 0; k < m.width; ++k) {
    g[u + k] += residual * x[v + k];
    g[v + k] += residual * x[u + k];
  }
  return residual;
}

/// c + Σₖ aₖ tanh(bₖ + Σⱼ wⱼₖyⱼ), where x holds w, b, a and c.
double add_example(const model& m, const double* row, const double* x, double* g, std::span<double> unit) {
  const std::size_t b = m.inputs * m.width;
  const std::size_t a = b + m.width;
  const std::size_t c = a + m.width;
  for (std::size_t k = 0; k < m.width; ++k) unit[k] = x[b + k];
  for (std::size_t j = 0; j < m.inputs; ++j)
    for (std::size_t k = 0; k < m.width; ++k) unit[k] += row[j] * x[j * m.width + k];
  for (double& value : unit) value = std::tanh(value);
  const double residual = std::inner_product(unit.begin(), unit.end(), x + a, x[c] - row[m.inputs]);

  g[c] += residual;
  for (std::size_t k = 0; k < m.width; ++k) {
    g[a + k] += residual * unit[k];
    unit[k] = residual * x[a + k] * (1 - unit[k] * unit[k]);
    g[b + k] += unit[k];
  }
  for (std::size_t j = 0; j < m.inputs; ++j)
    for (std::size_t k = 0; k < m.width; ++k) g[j * m.width + k] += row[j] * unit[k];
  return residual;
}

/// Writes the sum of these rows' gradients, and returns that of their values.
double sum_over(const model& m, symsplit::batch rows, const double* x, double* g) {
  const double ridge = m.ridge * static_cast<double>(rows.size());
  for (std::size_t j = 0; j < m.parameters; ++j) g[j] = ridge * x[j];
  double squares = std::inner_product(x, x + m.parameters, g, 0.0);
  std::vector<double> unit(m.width);
  for (const std::size_t i : rows) {
    const double* const row = m.table + i * (m.inputs + 1);
    squares += std::pow(m.is_network ? add_example(m, row, x, g, unit) : add_entry(m, row, x, g), 2);
  }
  return squares / 2;
}

}  // namespace

/// Returns F(x), and writes its gradient.
extern "C" double evaluate_model(const model* m, const double* x, double* g) {
  std::vector<std::size_t> all(m->rows);
  std::iota(all.begin(), all.end(), std::size_t{0});
  const double sum = sum_over(*m, all, x, g);
  for (std::size_t j = 0; j < m->parameters; ++j) g[j] /= static_cast<double>(m->rows);
  return sum / static_cast<double>(m->rows);
}

namespace {

/// It counts the rows that it is asked about, so the passes do not rest on the solver's word.
struct with_gradient {
  const model& m;
  std::atomic<std::size_t>& rows_read;

  std::size_t size() const { return m.rows; }
  std::size_t dimension() const { return m.parameters; }
  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    rows_read += rows.size();
    sum_over(m, rows, x.data(), out.data());
  }
};

struct with_objective : with_gradient {
  double objective(const symsplit::vector<>& x) const {
    rows_read += m.rows;
    return evaluate_model(&m, x.data(), std::vector<double>(m.parameters).data());
  }
};

}  // namespace

/// Moves x from the start to where `fit` ends, and writes the passes. Returns whether it converged.
extern "C" bool fit_model(const model* m, bool has_objective, std::size_t epochs, double* x, double* passes) {
  symsplit::fit_options<> options{.epochs = epochs, .start = symsplit::zeros(m->parameters)};
  for (std::size_t j = 0; j < m->parameters; ++j) options.start(j) = x[j];
  if (std::isfinite(m->lower)) options.penalty = symsplit::bounds(m->lower, HUGE_VAL);
  std::atomic<std::size_t> rows_read = 0;
  const with_gradient problem{*m, rows_read};
  const auto run = has_objective ? fit(with_objective{problem}, options) : fit(problem, options);
  for (std::size_t j = 0; j < m->parameters; ++j) x[j] = run.x(j);
  *passes = static_cast<double>(rows_read) / static_cast<double>(m->rows);
  return run.stop == symsplit::stop_reason::converged;
}
