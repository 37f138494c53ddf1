/// Snapshots of runs on disk. docs/formats.md has the format.
module;
#include <chrono>
#include <iosfwd>
#include <map>
#include <optional>
#include <string>
#include <utility>
export module symsplit.io:checkpoint;
import symsplit;
export import :identity;

namespace symsplit {

/// One run's checkpoint file. Writes are atomic, and numbers are stored exactly.
export class checkpoint_file {
 public:
  /// Used as an observer, the object saves after the first period, and then at most once in `seconds`.
  checkpoint_file(std::string path, run_identity identity, double seconds = 1)
      : path_(std::move(path)), identity_(std::move(identity)), seconds_(seconds) {}

  template <class T>
  void save(const snapshot<T>& run) const {
    write(precision_cast<double>(run));
  }

  /// Throws file_error, with the reason, for a file that is damaged, too new, or from other data or settings.
  template <class T = double>
  snapshot<T> load() const {
    return precision_cast<T>(read());
  }

  snapshot<> load(std::istream& stream) const;

  template <class T>
  void operator()(const snapshot<T>& run) {
    if (!is_due()) return;
    save(run);
    saved_ = std::chrono::steady_clock::now();
  }

 private:
  void write(const snapshot<>& run) const;
  snapshot<> read() const;
  bool is_due() const;

  std::string path_;
  run_identity identity_;
  double seconds_;
  std::optional<std::chrono::steady_clock::time_point> saved_;
};

/// The `settings` of the run that wrote this checkpoint.
export std::map<std::string, std::string> checkpoint_settings(std::istream& stream, const std::string& name);

}  // namespace symsplit
