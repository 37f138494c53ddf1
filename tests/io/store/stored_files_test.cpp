// Model files, and safe writing. samples/ holds a file of each format version, which must open for good.
#include <sys/resource.h>

#include <csignal>

#include "io/store/samples.hpp"
#include "support.hpp"
import symsplit.io;
using namespace symsplit;

namespace {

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

TEST(Model, VersionTwoOpensAndPredicts) {
  // As above, with 3.10 for red. A missing size is the mean, 10.
  std::istringstream rows("code,size\n3.10,14\n3.1,-\n");
  const linear_model dense = load_model(samples + "model-2.json");
  const auto made =
      predict(dense, read_dataset(rows, "in", {.missing = missing_policy::mean}, &dense.schema));
  EXPECT_NEAR(made.probabilities(0, 1), 1 / (1 + std::exp(-3.5)), 1e-15);
  EXPECT_NEAR(made.probabilities(1, 1), 1 / (1 + std::exp(0.5)), 1e-15);
  EXPECT_EQ(apply(load_model(samples + "model-2-sparse.json"), "4:2 1:7 100005:6\n").rmse, 5);
}

TEST(Model, VersionThreeOpensAndPredicts) {
  // The margin is 2 (size − 10)/4 + 1/2 + log_years.
  const linear_model model = load_model(samples + "model-3.json");
  for (const char* rows : {"log_years,size\n-1,14\n", "14,7,-1\n", "14,-1\n"})
    EXPECT_DOUBLE_EQ(apply(model, rows).values(0), std::exp(1.5)) << rows;
  EXPECT_TRUE(throws<file_error>([&] { apply(model, "size\n14\n"); }, "needs as its offset, is missing"));
}

TEST(Model, SavingWhatWasLoadedLosesNothing) {
  for (const char* name :
       {"model-1.json", "model-1-sparse.json", "model-2.json", "model-2-sparse.json", "model-3.json"}) {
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
           {replaced(good, "\"version\": 1", "\"version\": 4"), "newer than this program's"},
           {replaced(good, "2.0, ", ""), "coefficients do not match"},
           {replaced(good, "\"scale\": 4.0", "\"scale\": 0"), "scale"},
           {replaced(good, "\"logistic\"", "\"hinge\""), "its loss is unknown"},
           {replaced(good, "\"logistic\"", "\"squared\""), "classes do not suit its loss"},
           {replaced(good, "\"logistic\"", "\"softmax\""), "coefficients do not match"},
           {replaced(good, "[\"yes\"]", "[\"yes\"], [\"maybe\"]"), "classes do not suit its loss"},
           {replaced(good, "\"position\": 1", "\"position\": 2"), "position is out of range"},
           {replaced(good, "\"blue\"", "\"white\""), "categories are invalid"},
           {"[1]", "not a symsplit model"}}) {
    std::istringstream stream(text);
    EXPECT_TRUE(throws<file_error>([&] { load_model(stream, "in"); }, message));
  }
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

void write_as_a_plain_user(const std::string& path) {
  constexpr uid_t nobody = 65534;
  const bool is_plain = geteuid() != 0 || seteuid(nobody) == 0;
  _exit(is_plain && throws<file_error>([&] { write_file(path, "new"); }, "Permission denied") ? 0 : 1);
}

TEST(WriteFileDeathTest, AReadOnlyFileIsNotReplaced) {
  namespace fs = std::filesystem;
  const scratch_file file;
  write_file(file.path(), "old");
  fs::permissions(file.folder(), fs::perms::all);
  fs::permissions(file.path(), fs::perms::owner_read | fs::perms::others_read);
  EXPECT_EXIT(write_as_a_plain_user(file.path()), testing::ExitedWithCode(0), "");
  EXPECT_EQ(text_of(file.path()), "old");
}

}  // namespace
