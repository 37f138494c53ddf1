/// Opening a file, and the error that every layer throws.
module;
#include <fstream>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>
export module symsplit.io:files;

namespace symsplit {

/// A file cannot be read, understood or written. The message names it, and the options that would help.
export struct file_error : std::runtime_error {
  /// A field of read_options, such as "missing", and a value for it that would settle the fault, such as
  /// "drop". The value is empty where only the user can know it.
  struct option {
    std::string field{}, value{};
  };

  using std::runtime_error::runtime_error;

  /// The message alternates texts and options: texts[0], options[0], texts[1] … texts.back().
  file_error(std::vector<std::string> texts, std::vector<option> options, std::vector<option> remedy = {});

  /// The options that the message names, in order.
  std::vector<option> options() const;

  /// Options that together would fix every fault in the message. Empty if no option fixes one of the faults.
  std::vector<option> remedy() const;

  /// The text of what(), with each option written as `spell` gives it.
  std::string message(const std::function<std::string(const option&)>& spell) const;

 private:
  // Shared, so that copying the exception cannot throw.
  std::shared_ptr<const std::vector<std::string>> texts_;
  std::shared_ptr<const std::vector<option>> options_, remedy_;
};

std::ifstream open_file(const std::string& path);

}  // namespace symsplit
