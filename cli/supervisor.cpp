// Checkpoints, signals and progress during a fit.
module;
#include <fmt/format.h>
#include <semaphore.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <exception>
#include <fstream>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

constexpr const char* compact_setting = "form of the features";

std::atomic<bool> interrupted = false;
sem_t wake_up;  // sem_post is one of the few calls that a signal handler may make.

/// Returns the checkpoint's text. In "fit --resume data.csv" the option takes the data file, which is
/// reported as a usage error.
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

/// Saves a run as it goes. SIGKILL may follow SIGTERM within a second, as it does under mpirun. So on a
/// signal, a thread saves the last finished period without waiting for the present one.
class checkpoint_keeper {
 public:
  /// Only the root has a file. The other ranks catch the signals only so that they are not killed.
  checkpoint_keeper(std::optional<checkpoint_file> file, std::optional<snapshot<>> resumed)
      : file_(std::move(file)), last_(std::move(resumed)) {
    sem_init(&wake_up, 0, 0);
    saver_ = std::thread([this] { save_on_signal(); });
    for (const int signal : {SIGINT, SIGTERM})
      old_handlers_.emplace_back(signal, std::signal(signal, [](int) {
                                   interrupted = true;
                                   sem_post(&wake_up);
                                 }));
  }
  checkpoint_keeper(const checkpoint_keeper&) = delete;
  ~checkpoint_keeper() {
    for (const auto& [signal, handler] : old_handlers_) std::signal(signal, handler);
    sem_post(&wake_up);
    saver_.join();
  }

  void see(const snapshot<>& run, bool is_last) {
    if (!file_) return;
    const std::scoped_lock lock(mutex_);
    last_ = run;
    is_last ? file_->save(run) : (*file_)(run);
  }

 private:
  void save_on_signal() try {
    while (sem_wait(&wake_up) != 0 && errno == EINTR) {
    }
    if (!interrupted || !file_) return;
    const std::scoped_lock lock(mutex_);
    if (last_) file_->save(*last_);
    notice(last_ ? fmt::format("saved epoch {}; stopping at the end of this period", last_->epochs)
                 : "there is nothing to save yet; stopping at the end of the first period");
  } catch (const std::exception& error) {
    notice(error.what());  // The run will try again when it stops.
  }

  std::optional<checkpoint_file> file_;
  std::optional<snapshot<>> last_;
  std::mutex mutex_;
  std::thread saver_;
  std::vector<std::pair<int, void (*)(int)>> old_handlers_;
};

void prepare_resuming(arguments& given) {
  if (given.resume.empty()) return;
  given.ranks.together([&] {
    if (given.ranks.is_root()) given.resumed_text = read_checkpoint(given);
  });
  given.resumed_text = given.ranks.broadcast(given.resumed_text);
  // The default burn-in depends on --epochs, which may have changed. So use the checkpoint's burn-in.
  if (const std::string burn_in = resumed_settings(given)["burn-in"];
      given.average && !given.burn_in && !burn_in.empty() && burn_in != "none")
    given.burn_in = static_cast<std::size_t>(to_number(burn_in, "the checkpoint's burn-in"));
}

/// Whether the data may take the compact form. That form gives an unused column the coefficient 0, so the
/// bounds must allow 0. A resumed run keeps the form that it had.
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
  std::optional<checkpoint_file> file;
  if (ranks_.is_root()) file.emplace(given.checkpoint, known, given.checkpoint_seconds);
  keeper_ = std::make_unique<checkpoint_keeper>(std::move(file), resume);
}

supervisor::~supervisor() = default;

bool supervisor::operator()(const snapshot<>& run) {
  if (epochs_ > 0) display(static_cast<double>(run.epochs) / static_cast<double>(epochs_));
  if (keeper_) keeper_->see(run, false);
  return interrupted;
}

void supervisor::finish(const snapshot<>& run) const {
  display.finish();
  ranks_.together([&] {
    if (keeper_) keeper_->see(run, true);
    return "";
  });
}

}  // namespace cli
