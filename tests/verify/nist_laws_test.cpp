// verify_problem passes NIST's regressions, and rejects each with one wrong slope, in any units and radius.
// A sample of the settings is run, on a few rows of each model. SYMSPLIT_FULL=1 runs all, on more rows.
#include <cstdlib>
#include <utility>

#include "nist.hpp"
#include "support.hpp"
import symsplit.verify;
using namespace symsplit;

namespace {

enum class slip { none, sign, factor, swap };

/// fᵢ = rᵢ²/2, with this slip in one of the slopes.
struct nist_gradient {
  const nist::regression& model;
  slip mistake = slip::none;
  std::size_t entry = 0;

  std::size_t size() const { return model.size(); }
  std::size_t dimension() const { return model.dimension(); }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    const std::size_t d = dimension();
    std::vector<double> slopes(d);
    double* const sum = out.data();
    std::fill_n(sum, d, 0);
    for (const std::size_t i : rows) {
      const double residual = model.residual(i, x.data(), slopes.data());
      if (mistake == slip::sign) slopes[entry] *= -1;
      if (mistake == slip::factor) slopes[entry] *= 2;
      if (mistake == slip::swap) std::swap(slopes[entry], slopes[(entry + 1) % d]);
      for (std::size_t j = 0; j < d; ++j) sum[j] += residual * slopes[j];
    }
  }
};

struct nist_objective : nist_gradient {
  double objective(const vector<>& x) const {
    double sum = 0;
    for (std::size_t i = 0; i < size(); ++i) sum += std::pow(model.residual(i, x.data()), 2);
    return sum / static_cast<double>(2 * size());
  }
};

class VerifyNist : public testing::Test {
 protected:
  /// Four centres, four radii, and with an objective or without. Settings 0 and 1 have the default options.
  static constexpr std::size_t settings = 32;
  const bool is_full = std::getenv("SYMSPLIT_FULL") != nullptr;
  std::vector<nist::regression> models = nist::regressions();

  void SetUp() override {
    if (models.empty()) GTEST_SKIP() << "SYMSPLIT_DATA_DIR is not set";
  }

  void keep_rows(std::size_t most) {
    for (nist::regression& model : models) {
      const std::size_t kept = std::min(most, model.size());
      for (std::size_t i = 0; i < kept; ++i)
        model.readings[i] = model.readings[i * (model.size() - 1) / (kept - 1)];
      model.readings.resize(kept);
    }
  }

  static verify_options options_of(const nist::regression& model, std::size_t setting) {
    const std::array centres{std::vector<double>{}, model.starts[0], model.starts[1], model.certified};
    const std::vector<double>& centre = centres.at(setting / 8);
    verify_options options{.around = zeros(centre.size()),
                           .radius = std::array{1.0, 1e-3, 1e-6, 1e-9}.at(setting / 2 % 4)};
    std::ranges::copy(centre, options.around.data());
    return options;
  }

  /// The report, and the law in it that judges the slopes.
  static std::pair<verification, law_result> run(const nist_gradient& problem, std::size_t setting,
                                                 const verify_options& options) {
    const bool has_objective = setting % 2 == 0;
    const verification report =
        has_objective ? verify_problem(nist_objective{problem}, options) : verify_problem(problem, options);
    return {report, report.law(has_objective ? "gradient" : "symmetry")};
  }
};

TEST_F(VerifyNist, PassesEachModel) {
  if (!is_full) keep_rows(4);
  constexpr std::size_t stride = 9;  // It is odd, so the models between them meet every setting.
  std::size_t count = 0;
  for (const nist::regression& model : models)
    for (std::size_t setting = 0; setting < settings; ++setting) {
      if (!is_full && count++ % stride != 0 && setting > 1) continue;
      verify_options options = options_of(model, setting);
      if (!is_full) options.skip = {"threads"};
      if (!is_full && setting > 1) options.cases = 10;
      const verification report = run({model}, setting, options).first;
      EXPECT_TRUE(report.passed()) << model.name << ", setting " << setting << '\n' << report;
    }
}

TEST_F(VerifyNist, RejectsEachWrongSlopeOrSaysThatItCouldNotBeChecked) {
  keep_rows(is_full ? 12 : 4);
  constexpr std::size_t stride = 97;  // One more than the cases of an entry, so each entry meets another.
  std::size_t count = 0;
  std::size_t tried = 0;
  std::size_t missed = 0;
  for (const nist::regression& model : models)
    for (std::size_t k = 0; k < model.dimension() * settings * 3; ++k) {
      if (!is_full && count++ % stride != 0) continue;
      const std::size_t setting = k / 3 % settings;
      if (!is_full && setting % 2 == 1 && k % 3 > 0) continue;  // `symmetry` costs far more than `gradient`.
      const nist_gradient problem{model, static_cast<slip>(1 + k % 3), k / 3 / settings};
      verify_options options = options_of(model, setting);
      options.skip = {"repeatable", "overwrite", "sum", "threads"};
      const law_result law = run(problem, setting, options).second;
      ++tried;
      if (law.status == law_status::failed) continue;
      ++missed;
      EXPECT_FALSE(is_full && setting <= 1) << model.name << ": the default options missed slip " << k;
      if (problem.mistake == slip::swap) continue;  // The two slopes may be equal throughout the region.
      EXPECT_NE(law.message.find("could not be checked"), std::string::npos)
          << model.name << ", entry " << problem.entry << ", setting " << setting << ": " << law.message;
    }
  std::cout << "caught " << tried - missed << " of " << tried << '\n';
  EXPECT_LE(missed, tried / 100);
}

}  // namespace
