// The built-in problems, losses and penalties obey the laws of symsplit.verify.
#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

template <class T>
void expect_lawful(loss_kind kind, intercept_kind intercept) {
  const verify_options options = usual(20);
  random_stream random(options.seed);
  auto y = allocate_matrix<T>(37, 6);
  for (T& value : y.storage()) value = static_cast<T>(random.uniform() < 0.3 ? 0 : random.normal());
  auto z = zeros<T>(37);
  auto weights = z;
  sparse_matrix<T> sparse{.columns = 6};
  for (std::size_t i = 0; i < z.size(); ++i) {
    z(i) = static_cast<T>(i % (kind == loss_kind::softmax ? 3 : 2));
    weights(i) = static_cast<T>(i % 4);
    for (std::uint32_t j = 0; j < 6; ++j) {
      if (y(i, j) == 0) continue;
      sparse.values.push_back(y(i, j));
      sparse.column_indices.push_back(j);
    }
    sparse.row_starts.push_back(sparse.values.size());
  }
  for (const matrix_view<T>& features : {matrix_view<T>(y), matrix_view<T>(sparse)}) {
    const linear_problem<T> problem(kind, features, z,
                                    {.l2 = 0.3, .intercept = intercept, .weights = weights});
    const verification report = verify_problem(problem, options);
    for (const char* law :
         {"gradient", "hessian", "hessian product", "normalize", "residuals", "many points", "threads"})
      EXPECT_TRUE(obeys(report, law));
    EXPECT_EQ(bool(obeys(report, "smoothness")), kind != loss_kind::poisson);
    EXPECT_TRUE(obeys(verify_problem(svrg(problem), {.seed = options.seed, .cases = 5, .skip = {"threads"}}),
                      "anchor"));
  }
}

TEST(Laws, HoldForLinearProblems) {
  for (const loss_kind kind : built_in_losses()) {
    SCOPED_TRACE(any_loss(kind).name());
    expect_lawful<double>(kind, intercept_kind::free);
    expect_lawful<float>(kind, intercept_kind::penalized);
  }
  expect_lawful<double>(loss_kind::softmax, intercept_kind::none);
}

TEST(Laws, HoldForTheOtherProblems) {
  EXPECT_TRUE(obeys(verify_problem(model_problem::unequal(), usual()), "gradient"));
  const auto rows =
      row_problem(9, 2, [](std::size_t i, const auto& x, auto& g) { g(i % 2) = std::sin(x(i % 2)); });
  EXPECT_TRUE(obeys(verify_problem(rows, usual()), "threads"));
}

TEST(Laws, HoldForLosses) {
  for (const loss_kind kind : built_in_losses())
    for (const double radius : {0.1, 1.0, 8.0}) {
      auto options = usual(300);
      options.radius = radius;
      EXPECT_TRUE(obeys(verify_loss(kind, options), "curvature")) << any_loss(kind).name();
    }
  EXPECT_TRUE(obeys(verify_loss(huber_loss(0.25), usual(300)), "curvature"));
}

TEST(Laws, HoldForPenalties) {
  for (const any_penalty& penalty :
       std::vector<any_penalty>{l1_penalty(0.7), elastic_net(0.2, 3), bounds(-1, 0.5),
                                bounds::each({0, -2}, {HUGE_VAL, -1}, l1_penalty(2))})
    EXPECT_TRUE(obeys(verify_penalty(penalty, usual(300)), "proximal map")) << penalty.declared_settings();
}

}  // namespace
