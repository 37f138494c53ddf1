// Model and checkpoint files. samples/ holds a file of each format version, which must open for good.
#include <sys/resource.h>

#include <csignal>

#include "support.hpp"
import symsplit.io;
using namespace symsplit;

namespace {

const std::string samples = SYMSPLIT_TESTS "/io/samples/";

std::string replaced(std::string text, std::string_view old, std::string_view with) {
  return text.replace(text.find(old), old.size(), with);
}

predictions apply(const linear_model& model, const std::string& text) {
  std::istringstream stream(text);
  return predict(model, read_dataset(stream, "in", {}, &model.schema));
}

TEST(Model, VersionOneOpensAndPredicts) {
  // The margins are 2 (size − 10)/4 + (1 if red, −1 if blue) + 1/2, which is 3.5 and −0.5.
  const auto made =
      apply(load_model(samples + "model-1.json"), "colour,size,sold\nred,14,yes\nblue,10,yes\n");
  EXPECT_EQ(values_of(made.values), (std::vector{1.0, 0.0}));
  EXPECT_NEAR(made.probabilities(0, 1), 1 / (1 + std::exp(-3.5)), 1e-15);
  EXPECT_EQ(made.accuracy, 0.5);
  EXPECT_NEAR(made.loss.value_or(0), (std::log1p(std::exp(-3.5)) + std::log1p(std::exp(0.5))) / 2, 1e-15);

  const auto sparse = apply(load_model(samples + "model-1-sparse.json"), "4 1:6\n");  // 3 · 6/2
  EXPECT_EQ(sparse.values(0), 9);
  EXPECT_EQ(sparse.rmse, 5);
}

TEST(Model, SavingWhatWasLoadedLosesNothing) {
  for (const char* name : {"model-1.json", "model-1-sparse.json"}) {
    const scratch_file file;
    save_model(file.path(), load_model(samples + name));
    const auto squeezed = [](std::string text) {
      std::erase_if(text, [](char c) { return c == ' ' || c == '\n'; });
      return text;
    };
    EXPECT_EQ(squeezed(text_of(file.path())), squeezed(text_of(samples + name)));
  }
}

TEST(Model, DamageIsRefused) {
  const std::string good = text_of(samples + "model-1.json");
  for (const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
           {good.substr(0, 100), "truncated"},
           {replaced(good, "\"version\": 1", "\"version\": 2"), "newer than this program's"},
           {replaced(good, "2.0, ", ""), "coefficients do not match"},
           {replaced(good, "\"scale\": 4.0", "\"scale\": 0"), "scale"},
           {"[1]", "not a symsplit model"}}) {
    std::istringstream stream(text);
    EXPECT_TRUE(throws<file_error>([&] { load_model(stream, "in"); }, message));
  }
}

struct Checkpoint : testing::Test {
  model_problem problem = model_problem::unequal();
  run_options<> options{.step = 0.01, .epochs = 8, .seed = 7, .average_after = 2};
  run_identity identity = identify(problem, adam{}, sms{}, options);
  std::string sample = samples + "checkpoint-1.json";  // This run after four epochs.
};

TEST_F(Checkpoint, VersionOneResumes) {
  const auto unbroken = minimize(problem, adam{}, sms{}, options);
  options.resume = checkpoint_file(sample, identity).load();
  EXPECT_EQ(options.resume->epochs, 4U);
  const auto resumed = minimize(problem, adam{}, sms{}, options);
  EXPECT_NEAR(resumed.x(0), unbroken.x(0), 1e-14);
  EXPECT_NEAR(resumed.average(0), unbroken.average(0), 1e-14);
}

TEST_F(Checkpoint, OtherDataOrSettingsAreRefused) {
  const auto refused = [&](const run_identity& other, std::string_view reason) {
    return throws<file_error>([&] { checkpoint_file(sample, other).load(); }, reason);
  };
  EXPECT_TRUE(
      refused(identify(model_problem(problem.curvatures(), {1, 2, 3, 4, 5.000001}), adam{}, sms{}, options),
              "its problem (data"));
  EXPECT_TRUE(
      refused(identify(problem, adam{.beta1 = 0.8}, sms{}, options), "its method or friction differs"));
  EXPECT_TRUE(refused(identify(problem, adam{}, rr{}, options), "its ordering differs"));
  EXPECT_TRUE(refused(identify(svrg(problem), adam{}, sms{}, options), "variance reduction"));
  options.schedule = decreasing_step{};
  EXPECT_TRUE(refused(identify(problem, adam{}, sms{}, options), "its schedule differs"));
  options.seed = 8;
  EXPECT_TRUE(refused(identify(problem, adam{}, sms{}, options), "its seed is '7', not '8'"));
}

TEST_F(Checkpoint, DamageIsRefused) {
  const std::string good = text_of(sample);
  const auto refused = [&](const std::string& text, std::string_view reason) {
    std::istringstream stream(text);
    return throws<file_error>([&] { checkpoint_file("in", identity).load(stream); }, reason);
  };
  for (std::size_t size = 0; size + 1 < good.size(); size += 7)
    EXPECT_TRUE(refused(good.substr(0, size), "truncated"));
  EXPECT_TRUE(refused(replaced(good, "\"version\": 1", "\"version\": 2"), "newer"));
  EXPECT_TRUE(refused(replaced(good, "\"epochs\": 4", "\"epochs\": 6"), "checksum"));
  EXPECT_TRUE(refused(text_of(samples + "model-1.json"), "not a symsplit checkpoint"));
}

/// Writes past a limit on the size of files, which kills the process unless SIGXFSZ is ignored.
void write_past_limit(const std::string& path, void (*on_signal)(int)) {
  const rlimit no_core{0, 0};
  const rlimit small{4096, 4096};
  std::signal(SIGXFSZ, on_signal);
  setrlimit(RLIMIT_CORE, &no_core);
  setrlimit(RLIMIT_FSIZE, &small);
  _exit(throws<file_error>([&] { write_file(path, std::string(10'000, 'n')); }, "cannot write") ? 0 : 1);
}

TEST(WriteFileDeathTest, AFailedOrKilledWriteLeavesTheOldFile) {
  const scratch_file file;
  write_file(file.path(), "old");
  EXPECT_EXIT(write_past_limit(file.path(), SIG_IGN), testing::ExitedWithCode(0), "");
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(file.folder()), {}), 1);
  EXPECT_EXIT(write_past_limit(file.path(), SIG_DFL), testing::KilledBySignal(SIGXFSZ), "");
  EXPECT_EQ(text_of(file.path()), "old");
}

}  // namespace
