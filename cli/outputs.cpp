// The files that a command writes.
module;
#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>
#include <exception>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

#include "kernels/paths.hpp"
module cli;

namespace cli {
namespace {

namespace fs = std::filesystem;
namespace kernels = symsplit::kernels;

/// Where a path leads, even through a link to a file that does not exist yet.
fs::path resolved(const fs::path& path) {
  std::error_code unknown;
  return fs::weakly_canonical(fs::absolute(kernels::followed(path), unknown), unknown);
}

/// Whether two paths lead to the same file. False for a pipe or a device, which may safely be shared.
bool are_one_file(const std::string& a, const std::string& b) {
  std::error_code unknown;
  if (a.empty() || b.empty() || fs::is_other(a, unknown)) return false;
  return fs::equivalent(a, b, unknown) || (!resolved(a).empty() && resolved(a) == resolved(b));
}

bool is_stream(const std::string& path) {
  return kernels::descriptor_named(kernels::followed(path)).has_value();
}

std::string output_path(const arguments& given) { return given.output == "-" ? "/dev/stdout" : given.output; }

struct named_file {
  const char* option;
  std::string path;
};

void check_writable(const std::string& path) {
  std::error_code unknown;
  if (path.empty() || is_stream(path) || fs::is_other(path, unknown)) return;
  if (fs::is_directory(path, unknown))
    throw symsplit::file_error(fmt::format("cannot write {}: it is a folder", path));
  if (const int error = kernels::obstacle_to_replacing(path); error != 0)
    throw symsplit::file_error(
        fmt::format("cannot write {}: {}", path, std::generic_category().message(error)));
  if (access(resolved(path).parent_path().c_str(), W_OK) != 0)
    throw symsplit::file_error(fmt::format("cannot write {}: its folder is missing or read-only", path));
}

/// Refuses to replace a file that does not look like JSON. If the command has no FILE, the user may have put
/// the data file after --output or --checkpoint by mistake.
void require_no_data(const named_file& written) {
  std::error_code unknown;
  if (char first = '{'; !is_stream(written.path) && fs::is_regular_file(written.path, unknown) &&
                        std::ifstream(written.path) >> first && first != '{')
    throw std::invalid_argument(fmt::format(
        "{} would replace {}, which symsplit did not write; if it is the data, put it before the options",
        written.option, written.path));
}

void require_apart(const named_file& written, const named_file& other) {
  if (are_one_file(written.path, other.path))
    throw std::invalid_argument(
        fmt::format("writing {} would overwrite another file of this command: {} and {} are one file",
                    written.path, written.option, other.option));
}

}  // namespace

void check_files(const arguments& given) {
  if (given.output == "-" && given.json)
    throw std::invalid_argument("--output - and --json cannot both have standard output");
  if (given.checkpoint == "-" || is_stream(given.checkpoint) || given.resume == "-")
    throw std::invalid_argument("a checkpoint must be a file, not a stream");
  const named_file output{"--output", output_path(given)};
  const named_file checkpoint{"--checkpoint", given.checkpoint};
  for (const named_file& written : {output, checkpoint, named_file{"--plot", given.plot}}) {
    for (const std::string& file : given.files)
      require_apart(written, {"FILE", file == "-" ? "/dev/stdin" : file});
    require_apart(written, {"MODEL", given.model});
    require_apart(written, {"--labels", given.data.labels});
    if (!is_stream(written.path)) require_apart(written, {"standard output", "/dev/stdout"});
    if (!is_stream(written.path)) require_apart(written, {"standard error", "/dev/stderr"});
    check_writable(written.path);
  }
  if (given.files.empty()) require_no_data(output);
  if (given.files.empty()) require_no_data(checkpoint);
  require_apart(output, checkpoint);
  require_apart(output, {"--resume", given.resume});
}

void save_then_print(const std::function<void()>& save, const std::function<void()>& print) {
  std::exception_ptr failure;
  try {
    save();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  try {
    print();
  } catch (const std::system_error&) {
    if (!failure) throw;
  }
  if (failure) std::rethrow_exception(failure);
}

void write_output(const arguments& given, const std::string& text) {
  symsplit::write_file(output_path(given), text);
}

std::FILE* report_stream(const arguments& given) { return given.output == "-" ? stderr : stdout; }

}  // namespace cli
