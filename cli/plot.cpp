// Draws through gnuplot. No text of the user's reaches it: the script holds only numbers and built-in names,
// no shell is involved, and the picture comes back on its standard output.
module;
#include <fmt/format.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

std::string run_gnuplot(const std::string& script) {
  using file = std::unique_ptr<std::FILE, decltype([](std::FILE* f) { std::fclose(f); })>;
  const file in(std::tmpfile());
  const file out(std::tmpfile());
  if (!in || !out || std::fputs(script.c_str(), in.get()) < 0 || std::fseek(in.get(), 0, SEEK_SET) != 0)
    throw std::runtime_error("cannot write a temporary file for gnuplot");
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, fileno(in.get()), STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, fileno(out.get()), STDOUT_FILENO);
  std::string program = "gnuplot";
  std::string no_startup_file = "-d";
  const std::array<char*, 3> words{program.data(), no_startup_file.data(), nullptr};
  pid_t child = 0;
  const int error = posix_spawnp(&child, program.c_str(), &actions, nullptr, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0)
    throw std::runtime_error("--plot needs gnuplot, which was not found; on Debian, install gnuplot-nox");
  if (int status = 0; waitpid(child, &status, 0) < 0 || status != 0)
    throw std::runtime_error("gnuplot failed");
  std::string picture(static_cast<std::size_t>(lseek(fileno(out.get()), 0, SEEK_END)), 0);
  if (pread(fileno(out.get()), picture.data(), picture.size(), 0) < 0)
    throw std::runtime_error("cannot read gnuplot's picture");
  return picture;
}

std::string terminal_for(const std::string& path) {
  if (path.ends_with(".svg") || path.ends_with(".SVG"))
    return "set terminal svg size 900,600 font 'sans,14' background 'white'\n";
  if (path.ends_with(".png") || path.ends_with(".PNG"))
    return "set terminal pngcairo size 900,600 font 'sans,11'\n";
  throw std::invalid_argument(
      fmt::format("--plot needs a name that ends in .svg or .png, but has '{}'", path));
}

/// The place of a name among those seen so far.
std::size_t number_of(const std::string& name, std::vector<std::string>& seen) {
  if (std::ranges::count(seen, name) == 0) seen.push_back(name);
  return static_cast<std::size_t>(std::ranges::find(seen, name) - seen.begin());
}

/// Grey reference lines in the empty lower right corner. There is one for each initial slope among the plot's
/// lines, rounded to a multiple of 1/2.
std::string slope_guides(const std::vector<plot_line>& lines, double left, double right, double bottom) {
  std::set<double> slopes;
  for (const plot_line& line : lines) {
    if (line.points.size() < 2) continue;
    const auto [first, second] = std::pair(line.points[0], line.points[1]);
    slopes.insert(
        std::round(2 * std::log(second.second / first.second) / std::log(second.first / first.first)) / 2);
  }
  std::string script;
  const double ratio = std::pow(left / right, 0.3);
  for (const double slope : slopes) {
    const double top = bottom / std::pow(ratio, std::max(*slopes.rbegin(), 0.0));
    script += fmt::format(
        "set arrow from {0},{1} to {2},{3} nohead lc 'gray50'\nset label 'h^{{{4}}}' at {0},{1} right offset "
        "-0.5,0 tc 'gray30'\n",
        right * ratio, top * std::pow(ratio, slope), right, top, slope);
  }
  return script;
}

}  // namespace

void check_plot(const arguments& given) {
  if (given.plot.empty()) return;
  check_files(given);
  run_gnuplot(terminal_for(given.plot));
}

void draw(plot picture, const std::string& path) {
  // Colours that stay apart under colour blindness.
  constexpr std::array colours{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
                               "#000000", "#882255", "#999933", "#332288", "#888888"};
  constexpr std::array dashes{"(2,4)", "(10,5)", "1", "(12,4,2,4)", "(20,6)", "(5,5)", "(12,4,2,4,2,4)"};
  std::vector<std::string> methods;
  std::vector<std::string> orderings;
  std::string data;
  std::string command;
  double least = HUGE_VAL;
  double greatest = 0;
  double lowest = HUGE_VAL;
  for (plot_line& line : picture.lines) {
    const std::size_t m = number_of(line.method, methods);
    const std::size_t o = number_of(line.ordering, orderings);
    std::erase_if(line.points, [](const auto& point) { return !(point.second > 0); });
    std::ranges::sort(line.points);
    if (line.points.empty()) continue;
    command +=
        fmt::format("{} '-' with {} lw 2 lc rgb '{}' dt {} title '{}, {}{}'", command.empty() ? "plot" : ",",
                    picture.against_step ? fmt::format("linespoints pt {}", 4 + 2 * (m % 6)) : "lines",
                    colours[m % colours.size()], dashes[o % dashes.size()], line.method, line.ordering,
                    symsplit::ordering_named(line.ordering).traits().cubes_cancel ? " (ours)" : "");
    for (const auto& [x, y] : line.points) {
      data += fmt::format("{} {}\n", x, y);
      lowest = std::min(lowest, y);
    }
    data += "e\n";
    least = std::min(least, line.points.front().first);
    greatest = std::max(greatest, line.points.back().first);
  }
  if (command.empty())
    throw std::runtime_error("there is nothing to plot: every run diverged or had no error");
  const std::string script =
      terminal_for(path) +
      fmt::format(
          "set logscale xy\nset format xy '10^{{%T}}'\nset grid lc 'gray85' dt 1\nset key outside right Left "
          "reverse samplen 5\n"
          "set xlabel '{}'\nset ylabel 'root mean square error'\nset xrange [{}:{}]\nset yrange [{}:]\n",
          picture.x_label, least / 1.3, greatest * 1.3, lowest / 3);
  symsplit::write_file(
      path, run_gnuplot(script +
                        (picture.against_step ? slope_guides(picture.lines, least, greatest, lowest) : "") +
                        command + "\n" + data));
}

}  // namespace cli
