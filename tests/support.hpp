// Helpers that need nothing of the library.
#pragma once

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <optional>
#include <span>
#include <sstream>
#include <string>
#include <vector>

/// Whether the call throws an Error whose message holds this text.
template <class Error = std::invalid_argument>
testing::AssertionResult throws(const auto& call, std::string_view text) {
  try {
    call();
  } catch (const Error& error) {
    if (std::string_view(error.what()).find(text) != std::string_view::npos)
      return testing::AssertionSuccess();
    return testing::AssertionFailure() << "the message is: " << error.what();
  }
  return testing::AssertionFailure() << "nothing was thrown";
}

std::vector<double> values_of(const auto& tensor) { return {tensor.data(), tensor.data() + tensor.size()}; }

std::vector<std::vector<std::size_t>> lists_of(const auto& batches) {
  std::vector<std::vector<std::size_t>> lists;
  lists.reserve(batches.size());
  for (const auto& rows : batches) lists.emplace_back(rows.begin(), rows.end());
  return lists;
}

inline std::string text_of(const std::string& path) {
  return (std::ostringstream() << std::ifstream(path).rdbuf()).str();
}

/// A file name in a folder that lasts as long as this object.
class scratch_file {
 public:
  scratch_file() {
    if (!mkdtemp(folder_.data())) throw std::runtime_error("cannot make " + folder_);
  }
  scratch_file(const scratch_file&) = delete;
  ~scratch_file() { std::filesystem::remove_all(folder_); }

  const std::string& folder() const { return folder_; }
  std::string path() const { return folder_ + "/file"; }

 private:
  std::string folder_ = std::filesystem::temp_directory_path() / "symsplit-XXXXXX";
};
