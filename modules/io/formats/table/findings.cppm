/// A reader's notices and faults. Faults are collected, so that the user sees them all at once.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:findings;
import :cells;
import :columns;
import :decoder;
import :diagnostic;
import :options;

namespace symsplit {

std::string shown(const sighting& cell) {
  return cell.text.empty() ? "empty" : in_quotes(to_utf8(cell.text).value_or(cell.text));
}

class findings {
  static constexpr std::size_t most_faults_shown = 30;

 public:
  using cure = std::vector<option>;  ///< The options that would settle a fault, if any surely would.

  /// `line_word` is "line", or "row" for a format without lines.
  findings(std::string file, std::string_view line_word, const read_options& options)
      : file_(std::move(file)), line_word_(line_word), options_(&options) {}

  std::vector<std::string> notices;
  std::size_t features = 0;  ///< The number of feature columns. A cure must not drop them all.

  void add_notice(const diagnostic& notice) { notices.push_back(notice.text(options_->spell_option)); }

  /// Adds a notice unless `seen` is empty. The count and the noun fill the pattern's {}. The first example
  /// and the advice follow.
  void add_notice(const sighting& seen, std::string_view pattern, std::string_view noun,
                  const diagnostic& advice = "") {
    if (seen.count > 0)
      add_notice(diagnostic("{} (the first at {} {}: {}){}",
                            replaced(pattern, {"{}"}, counted(seen.count, noun)), line_word_, seen.line,
                            shown(seen), advice));
  }

  /// Converts a name or a word to UTF-8. On failure it calls `refuse(problem)`, which must throw.
  std::string decoded(std::string_view text, const auto& refuse) {
    std::optional<std::string> word = to_utf8(text);
    if (has_control_characters(text))
      refuse(diagnostic("is not text; is this a binary file, or does it need {}?", option{"encoding"}));
    if (!word) refuse(diagnostic("is neither UTF-8 nor Windows-1252; {}", ask_for_encoding()));
    if (*word != text && !guess_) {
      guess_ = diagnostic("read text that is not UTF-8 as Windows-1252, such as {}; if that is garbled, {}",
                          in_quotes(*word), ask_for_encoding());
      add_notice(*guess_);
    }
    return *std::move(word);
  }

  /// These record a fault, to be thrown later.
  void report(const diagnostic& problem, const cure& options = {}) {
    keep(diagnostic("{}: {}", file_, problem), options);
  }
  void report(std::size_t line, std::string_view where, const diagnostic& problem, const cure& options = {}) {
    keep(diagnostic("{}, {} {}, {}: {}", file_, line_word_, line, where, problem), options);
  }
  void report(std::size_t line, const table_column& column, const diagnostic& problem,
              const cure& options = {}) {
    if (column.is_apart) return keep(diagnostic("{}, row {}: {}", options_->labels, line, problem), options);
    report(line, column.title(), problem, options);
  }

  /// These record a fault, and throw all the faults so far.
  [[noreturn]] void fail(const diagnostic& problem) {
    report(problem);
    raise();
  }
  [[noreturn]] void fail(std::size_t line, const table_column& column, const diagnostic& problem) {
    report(line, column, problem);
    raise();
  }

  bool has_faults() const { return fault_count_ > 0; }
  void raise_faults() const {
    if (has_faults()) raise();
  }
  void give_up_cure() { is_curable_ = false; }

 private:
  static diagnostic ask_for_encoding() {
    return {"give {} with a name such as Windows-1251, GBK or CP932 (Shift-JIS)", option{"encoding"}};
  }

  void keep(const diagnostic& problem, const cure& options) {
    if (++fault_count_ <= most_faults_shown)
      faults_ = fault_count_ == 1 ? problem : diagnostic("{}\n{}", faults_, problem);
    is_curable_ &= !options.empty();
    for (const option& each : options)
      if (each.field == "drop" || each.field == "categorical" ||
          std::ranges::count(remedy_, each.field, &option::field) == 0)
        remedy_.push_back(each);
  }

  [[noreturn]] void raise() const {
    const auto dropped = static_cast<std::size_t>(std::ranges::count(remedy_, "drop", &option::field));
    const std::string rest = fault_count_ > most_faults_shown
                                 ? fmt::format("\nand {} more", fault_count_ - most_faults_shown)
                                 : "";
    diagnostic("{}{}{}", faults_, rest, guess_ ? diagnostic("\n{}: {}", file_, *guess_) : "")
        .raise(is_curable_ && (dropped == 0 || dropped < features) ? remedy_ : cure{});
  }

  std::string file_;
  std::string_view line_word_;
  const read_options* options_;
  diagnostic faults_ = "";
  std::size_t fault_count_ = 0;
  std::optional<diagnostic> guess_;  // The notice of a guessed encoding, which may explain a fault.
  cure remedy_;
  bool is_curable_ = true;
};

}  // namespace symsplit
