// Compiles whole, and fails with any one member or reference left out. It includes nothing, as a bare
// importer would.
import symsplit;

namespace {

struct problem {
  unsigned size() const { return 4; }
#ifndef LACKS_dimension
  unsigned dimension() const { return 1; }
#endif
  void sum_gradients(symsplit::batch, const symsplit::vector<>& x, symsplit::vector<>& out) const { out = x; }
};

struct method {
#ifndef LACKS_step
  void step(auto& s, double h, auto& gradient) const { symsplit::add_scaled(s.x, -h, gradient(s.x)); }
#endif
};

struct ordering {
  symsplit::period_shape period() const { return {}; }
#ifndef LACKS_draw
  void draw(symsplit::batch_list& batches, symsplit::random_source&) const { batches.cut(batches.rows()); }
#endif
};

}  // namespace

void run() { symsplit::minimize(problem{}, method{}, ordering{}, {.step = 0.1}); }

void run_rows() {
#ifdef LACKS_reference
  symsplit::row_problem(4, 1, [](auto, const auto& x, auto gradient) { gradient(0) = x(0); });
#else
  symsplit::row_problem(4, 1, [](auto, const auto& x, auto&& gradient) { gradient(0) = x(0); });
#endif
}
