// Include this after importing symsplit.
#pragma once

// Least squares on y = ±1, ±2 with z = 1 + 2y + (1, 1, −1, −1), where the noise is orthogonal to 1 and y.
// The intercept is 1, and the slope 2 · 2.5 / (2.5 + λ).
template <class T>
struct line {
  symsplit::matrix<T> y{{1}, {-1}, {2}, {-2}};
  symsplit::least_squares<T> problem{y, {4, 0, 4, -4}, {.l2 = 1.5}};
  symsplit::vector<T> minimizer{1.25, 1};
};
