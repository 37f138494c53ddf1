// This program replaces fsync, to see when it is called and to make it fail.
#include <cerrno>
#include <functional>

#include "support.hpp"
import symsplit.io;
using namespace symsplit;

namespace {
std::function<int(int)> on_sync;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the system's name is reserved.
extern "C" int fsync(int file) { return on_sync ? on_sync(file) : 0; }

namespace {

class Sync : public testing::Test {
 protected:
  void SetUp() override { std::ofstream(file.path()) << "old"; }
  void TearDown() override { on_sync = nullptr; }

  scratch_file file;
};

TEST_F(Sync, TheNewTextIsSyncedBeforeItReplacesTheOldAndTheFolderAfter) {
  std::vector<std::pair<std::string, std::string>> synced_and_in_place;
  on_sync = [&](int descriptor) {
    const std::string synced = "/dev/fd/" + std::to_string(descriptor);
    synced_and_in_place.emplace_back(
        std::filesystem::equivalent(synced, file.folder()) ? "the folder" : text_of(synced),
        text_of(file.path()));
    return 0;
  };
  write_file(file.path(), "new");
  EXPECT_EQ(synced_and_in_place, (decltype(synced_and_in_place){{"new", "old"}, {"the folder", "new"}}));
}

TEST_F(Sync, AFailureLeavesTheOldFileAndNoOther) {
  on_sync = [](int) {
    errno = EIO;
    return -1;
  };
  EXPECT_TRUE(throws<file_error>([&] { write_file(file.path(), "new"); }, "Input/output error"));
  EXPECT_EQ(text_of(file.path()), "old");
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(file.folder()), {}), 1);
}

}  // namespace
