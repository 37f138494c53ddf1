/// How several readers, each with a share of the rows, learn one schema.
module;
#include <cstddef>
#include <cstring>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:sharing;

namespace symsplit {

using word_counts = std::map<std::string, std::size_t>;

/// Appends a piece with its length in front, so that `pieces_of` can split the message again.
void append_piece(std::string& message, std::string_view piece) {
  message.append(std::to_string(piece.size())).append(":").append(piece);
}

std::vector<std::string> pieces_of(std::string_view message) {
  std::vector<std::string> pieces;
  while (!message.empty()) {
    const std::size_t start = message.find(':') + 1;
    pieces.emplace_back(message.substr(start, std::stoull(std::string(message.substr(0, start)))));
    message.remove_prefix(start + pieces.back().size());
  }
  return pieces;
}

/// All the readers must make the same calls in the same order.
struct sharing {
  /// Returns every reader's message, in the same order for all. Empty for a lone reader.
  std::function<std::vector<std::string>(const std::string&)> gather{};
  std::size_t stride = 1, offset = 0;  ///< This reader takes every stride-th row of its file.

  template <class Number>
  std::vector<std::vector<Number>> gathered(std::span<const Number> own) const {
    if (!gather) return {{own.begin(), own.end()}};
    std::vector<std::vector<Number>> all;
    for (const std::string& bytes : gather({reinterpret_cast<const char*>(own.data()), own.size_bytes()}))
      if (all.emplace_back(bytes.size() / sizeof(Number)); !bytes.empty())
        std::memcpy(all.back().data(), bytes.data(), bytes.size());
    return all;
  }

  void sum(std::span<double> values) const {
    const auto all = gathered<double>(values);
    for (std::size_t k = 0; k < values.size(); ++k) {
      values[k] = 0;
      for (const auto& each : all) values[k] += each.at(k);
    }
  }

  std::size_t total(std::size_t own) const {
    auto value = static_cast<double>(own);
    sum({&value, 1});
    return static_cast<std::size_t>(value);
  }

  word_counts total(const word_counts& own) const {
    if (!gather) return own;
    std::string message;
    for (const auto& [word, count] : own) {
      append_piece(message, word);
      append_piece(message, std::to_string(count));
    }
    word_counts all;
    for (const std::string& each : gather(message)) {
      const auto pieces = pieces_of(each);
      for (std::size_t k = 0; k < pieces.size(); k += 2) all[pieces[k]] += std::stoull(pieces.at(k + 1));
    }
    return all;
  }
};

}  // namespace symsplit
