module;
#include <fmt/format.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <system_error>
#include <utility>
#include <vector>
module symsplit.io;

namespace symsplit {
namespace {

std::string as_field(const file_error::option& named) {
  return fmt::format("read_options::{}{}{}", named.field, named.value.empty() ? "" : " = ", named.value);
}

std::string interleave(const std::vector<std::string>& texts, const std::vector<file_error::option>& options,
                       const std::function<std::string(const file_error::option&)>& spell) {
  if (texts.size() != options.size() + 1)
    throw std::invalid_argument(
        fmt::format("the size of texts must be {}, but is {}", options.size() + 1, texts.size()));
  std::string message = texts[0];
  for (std::size_t k = 0; k < options.size(); ++k) message.append(spell(options[k])).append(texts[k + 1]);
  return message;
}

[[noreturn]] void cannot_read(const std::string& path, int error) {
  throw file_error(fmt::format("cannot read {}: {}", path, std::generic_category().message(error)));
}

}  // namespace

file_error::file_error(std::vector<std::string> texts, std::vector<option> options,
                       std::vector<option> remedy)
    : std::runtime_error(interleave(texts, options, as_field)),
      texts_(std::make_shared<const std::vector<std::string>>(std::move(texts))),
      options_(std::make_shared<const std::vector<option>>(std::move(options))),
      remedy_(std::make_shared<const std::vector<option>>(std::move(remedy))) {}

std::vector<file_error::option> file_error::remedy() const {
  return remedy_ ? *remedy_ : std::vector<option>{};
}

std::vector<file_error::option> file_error::options() const {
  return options_ ? *options_ : std::vector<option>{};
}

std::string file_error::message(const std::function<std::string(const option&)>& spell) const {
  return options_ ? interleave(*texts_, *options_, spell) : what();
}

std::ifstream open_file(const std::string& path) {
  if (std::error_code unknown; std::filesystem::is_directory(path, unknown)) cannot_read(path, EISDIR);
  std::ifstream file(path, std::ios::binary);
  if (!file) cannot_read(path, errno);
  return file;
}

}  // namespace symsplit
