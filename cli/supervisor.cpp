// Checkpoints, signals and progress during a fit.
module;
#include <fmt/format.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <fstream>
#include <functional>
#include <map>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

constexpr const char* compact_setting = "form of the features";

std::atomic<bool> interrupted = false;

/// A data file in a checkpoint's place is a slip of usage.
std::string read_checkpoint(const arguments& given) {
  std::ifstream file(given.resume);
  if (!file)
    throw file_error(fmt::format("cannot read {}: {}", given.resume, std::generic_category().message(errno)));
  if (const int first = (file >> std::ws).peek(); given.files.empty() && first != '{' && first != EOF)
    throw std::invalid_argument(fmt::format(
        "--resume took {} for a checkpoint, which it is not; if it is the data, put it before the options",
        given.resume));
  return (std::ostringstream() << file.rdbuf()).str();
}

std::map<std::string, std::string> resumed_settings(const arguments& given) {
  std::istringstream text(given.resumed_text);
  return checkpoint_settings(text, given.resume);
}

}  // namespace

void prepare_resuming(arguments& given) {
  if (given.resume.empty()) return;
  given.ranks.together([&] {
    if (given.ranks.is_root()) given.resumed_text = read_checkpoint(given);
  });
  given.resumed_text = given.ranks.broadcast(given.resumed_text);
  // The usual burn-in follows --epochs, which may now differ.
  if (const std::string burn_in = resumed_settings(given)["burn-in"];
      given.average && !given.burn_in && !burn_in.empty() && burn_in != "none")
    given.burn_in = static_cast<std::size_t>(to_number(burn_in, "the checkpoint's burn-in"));
}

/// A column that never occurs has the coefficient 0, unless the bounds forbid that. A resumed run keeps its
/// form.
bool may_compact(const arguments& given) {
  return given.lower.value_or(0) <= 0 && given.upper.value_or(0) >= 0 &&
         (given.resume.empty() || resumed_settings(given).contains(compact_setting));
}

supervisor::supervisor(const arguments& given, std::size_t epochs,
                       const std::function<run_identity()>& identity)
    : ranks_(given.ranks), epochs_(epochs) {
  if (given.checkpoint.empty() && given.resume.empty()) return;
  run_identity known = identity();
  if (given.is_compact) known.settings[compact_setting] = "compact";
  if (!given.resume.empty()) {
    ranks_.together([&] {
      std::istringstream text(given.resumed_text);
      resume = checkpoint_file(given.resume, known).load(text);
      return "";
    });
    notice(fmt::format("resuming after epoch {}", resume->epochs));
  }
  if (given.checkpoint.empty()) return;
  if (ranks_.is_root()) file_.emplace(given.checkpoint, known, given.checkpoint_seconds);
  for (const int signal : {SIGINT, SIGTERM})
    old_handlers_.emplace_back(signal, std::signal(signal, [](int) { interrupted = true; }));
}

supervisor::~supervisor() {
  for (const auto& [signal, handler] : old_handlers_) std::signal(signal, handler);
}

bool supervisor::operator()(const snapshot<>& run) {
  if (epochs_ > 0) display(static_cast<double>(run.epochs) / static_cast<double>(epochs_));
  if (file_) (*file_)(run);
  return interrupted;
}

void supervisor::finish(const snapshot<>& run) const {
  display.finish();
  ranks_.together([&] {
    if (file_) file_->save(run);
    return "";
  });
}

}  // namespace cli
