/// An error or a notice about a file. The options that it names are stored apart from its text, so that a
/// caller can word them in its own way.
module;
#include <fmt/format.h>

#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:diagnostic;
import :files;

namespace symsplit {

using option = file_error::option;

class diagnostic {
 public:
  diagnostic(std::string text) { texts_.push_back(std::move(text)); }
  diagnostic(const char* text) : diagnostic(std::string(text)) {}

  /// Each {} of the pattern takes the next part: an option, another diagnostic, or anything that fmt prints.
  template <class First, class... Rest>
  diagnostic(std::string_view pattern, const First& first, const Rest&... rest) : texts_(1) {
    fill(pattern, first);
    (fill(pattern, rest), ...);
    texts_.back() += pattern;
  }

  [[noreturn]] void raise(std::vector<option> remedy = {}) const {
    throw file_error(texts_, options_, std::move(remedy));
  }

  /// The message, with options worded by `spell`, or as in file_error::what() if `spell` is empty.
  std::string text(const std::function<std::string(const option&)>& spell) const {
    const file_error worded(texts_, options_);
    return spell ? worded.message(spell) : worded.what();
  }

 private:
  void fill(std::string_view& pattern, const auto& part) {
    const std::size_t gap = pattern.find("{}");
    texts_.back() += pattern.substr(0, gap);
    pattern = pattern.substr(gap).substr(2);
    add(part);
  }

  void add(const auto& value) { texts_.back() += fmt::format("{}", value); }
  void add(const option& named) {
    options_.push_back(named);
    texts_.emplace_back();
  }
  void add(const diagnostic& inner) {
    texts_.back() += inner.texts_[0];
    texts_.insert(texts_.end(), inner.texts_.begin() + 1, inner.texts_.end());
    options_.insert(options_.end(), inner.options_.begin(), inner.options_.end());
  }

  std::vector<std::string> texts_;  // One more than the options, which stand between them.
  std::vector<option> options_;
};

}  // namespace symsplit
