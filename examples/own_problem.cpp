// A problem of one's own: the geometric median, the point with the least total distance to some others.
#include <cmath>
#include <cstdio>
#include <vector>
import symsplit;

struct point {
  double east, north;
};

// Three members make a problem. The library divides the sum by the batch size.
struct geometric_median {
  std::vector<point> points;

  std::size_t size() const { return points.size(); }
  std::size_t dimension() const { return 2; }

  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : rows) {
      const point away{x(0) - points[i].east, x(1) - points[i].north};
      const double length = std::hypot(away.east, away.north, 1e-3);  // Smoothed at the point itself.
      out(0) += away.east / length;
      out(1) += away.north / length;
    }
  }
};

int main() {
  // The median of a convex quadrilateral's corners is where its diagonals cross: here (1, 1).
  const geometric_median problem{{{0, 0}, {2, 0}, {9, 9}, {0, 2}}};
  const auto report = [](const symsplit::snapshot<>& run) {
    if (run.epochs % 1000 == 0) std::printf("epoch %zu: (%.5f, %.5f)\n", run.epochs, run.x(0), run.x(1));
  };
  symsplit::minimize(problem, symsplit::heavy_ball{}, symsplit::sms{},
                     {.step = 0.01, .batch_size = 1, .epochs = 4000}, report);

  // A lambda for one row's gradient is shorter still. This one's minimiser is the points' mean.
  const auto mean = symsplit::row_problem(problem.size(), 2, [&](std::size_t i, const auto& x, auto& g) {
    g(0) = x(0) - problem.points[i].east;
    g(1) = x(1) - problem.points[i].north;
  });
  const auto run = symsplit::minimize(symsplit::svrg(mean), symsplit::sgd{}, symsplit::rr{},
                                      {.step = 0.1, .tolerance = 1e-9});
  std::printf("mean (%.5f, %.5f) after %zu epochs\n", run.x(0), run.x(1), run.epochs);
}
