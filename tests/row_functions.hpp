// The types of a row's function, so that the tests compile each kind of problem once. It follows the import.
#pragma once

using value_of_row = std::function<double(std::size_t, const symsplit::vector<>&)>;
using value_and_slopes = std::function<double(std::size_t, const symsplit::vector<>&, symsplit::vector<>&)>;

/// The problem of these residuals, for a caller who gives only its gradient.
inline auto gradient_only(std::size_t rows, std::size_t dimension, const value_and_slopes& f) {
  return symsplit::row_problem(rows, dimension,
                               [f](std::size_t i, const symsplit::vector<>& x, symsplit::vector<>& g) {
                                 symsplit::scale(g, f(i, x, g));
                               });
}

inline value_of_row without_slopes(value_and_slopes f) {
  return [f = std::move(f)](std::size_t i, const symsplit::vector<>& x) {
    auto unused = symsplit::zeros(x.size());
    return f(i, x, unused);
  };
}

/// Errors that cancel in each pair of rows, so that the truth is the minimiser if the pair shares its t.
inline double paired_error(std::size_t i) { return i % 2 == 0 ? 1 : -1; }
inline double pair_of(std::size_t i) { return std::floor(static_cast<double>(i) / 2); }
