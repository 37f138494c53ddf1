// Standard output and standard error.
module;
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <system_error>
#include <vector>

#include "kernels/descriptors.hpp"
module cli;

namespace cli {
namespace {

bool is_quiet = false;

bool is_terminal() {
  static const bool answer = isatty(STDERR_FILENO) != 0;
  return answer;
}

}  // namespace

void say(const std::string& text) {
  if (!is_quiet) symsplit::kernels::write_all(STDERR_FILENO, text);
}

void put(std::string_view text, std::FILE* to) {
  if (const int error = symsplit::kernels::write_all(fileno(to), text); error != 0)
    throw std::system_error(
        error, std::generic_category(),
        to == stdout ? "cannot write to standard output" : "cannot write to standard error");
}

void print(const json& report, std::FILE* to) {
  put(report.dump(-1, ' ', false, json::error_handler_t::replace) + '\n', to);
}

void print(const table& rows, std::FILE* to) {
  const auto width = [](const std::string& text) {  // In characters of UTF-8.
    return static_cast<std::size_t>(std::ranges::count_if(text, [](char c) { return (c & 0xc0) != 0x80; }));
  };
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t j = 0; j < row.size(); ++j) widths[j] = std::max(widths[j], width(row[j]));
  }
  std::string text;
  for (const auto& row : rows) {
    std::string line;
    for (std::size_t j = 0; j < row.size(); ++j)
      line.append(row[j]).append(j + 1 < row.size() ? widths[j] + 2 - width(row[j]) : 0, ' ');
    std::ranges::replace_if(line, [](unsigned char c) { return c < ' '; }, ' ');
    text.append(line).append("\n");
  }
  put(text, to);
}

int present(const arguments& given, const json& report, std::string_view title, const table& rows,
            const plot& picture) {
  const auto save = [&] {
    if (!given.plot.empty()) draw(picture, given.plot);
  };
  save_then_print(save, [&] {
    if (given.json) return print(report);
    put(fmt::format("{}\n\n", title));
    print(rows);
  });
  if (!given.plot.empty()) notice("wrote " + given.plot);
  return 0;
}

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

void keep_quiet() { is_quiet = true; }

void notice(std::string_view text) { say(fmt::format("{}\n", text)); }

json class_labels(const symsplit::data_schema& schema) {
  json names = json::array();
  json numbers = json::array();
  for (std::size_t k = 0; k < schema.classes.size(); ++k) {
    names.push_back(schema.class_name(k));
    numbers.push_back(json::parse(schema.class_name(k), nullptr, false));
  }
  return std::ranges::all_of(numbers, &json::is_number) ? numbers : names;
}

double progress_display::seconds() const {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
}

void progress_display::operator()(double fraction) {
  const int unit = is_terminal() ? 1 : 10;
  const int percent = static_cast<int>(100 * std::clamp(fraction, 0.0, 1.0)) / unit * unit;
  if (percent <= shown_ || seconds() < 1) return;
  shown_ = percent;
  if (is_terminal())
    say(fmt::format("\r[{:40}] {:3}% {:.0f} s", std::string(static_cast<std::size_t>(percent * 2 / 5), '#'),
                    percent, seconds()));
  else
    say(fmt::format("{}% done after {:.0f} s\n", percent, seconds()));
}

void progress_display::operator()(const symsplit::fit_progress& fit) {
  const double now = seconds();
  if (now < next_seconds_) return;
  next_seconds_ = is_terminal() ? now + 0.2 : 2 * now;
  shown_ = 0;
  const std::string line = fmt::format("{:.0f} passes after {:.0f} s, relative gradient {:.1e}", fit.passes,
                                       now, fit.relative_gradient);
  if (is_terminal())
    say(fmt::format("\r{}\x1b[K", line));
  else
    notice(line);
}

void progress_display::finish() const {
  if (shown_ >= 0 && is_terminal()) say(fmt::format("\r\x1b[K"));
}

}  // namespace cli
