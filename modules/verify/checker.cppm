/// Runs laws on generated cases, and collects the report.
module;
#include <rapidcheck.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.verify:checker;
import symsplit;
import :report;

namespace symsplit {

/// A law throws one of these three, with a sentence for the user.
struct broken {
  std::string why;
};
struct inapplicable {
  std::string why;
};
/// This case found no point to check. The law fails if few cases find one.
struct unusable {
  std::string why;
};

/// The random choices of a case. Each knows the simpler values that could take its place.
using picked_values = std::vector<rc::Shrinkable<std::size_t>>;

/// One case of a law. All its choices come from `pick`, so a failure can be shrunk.
class trial {
 public:
  /// The trial replays `picks`, and appends any further choices to them.
  trial(std::size_t number, const rc::Random& random, picked_values& picks,
        std::vector<measured_order>& orders)
      : number_(number), random_(random), picks_(picks), orders_(orders) {}

  std::size_t number() const { return number_; }

  /// From `least` to `most`, both included. It shrinks towards `least`.
  std::size_t pick(std::size_t least, std::size_t most);
  std::uint64_t pick_seed() { return pick(0, 1'000'000); }
  /// A multiple of an eighth of `limit`, up to that in size. It shrinks towards 0.
  double pick_within(double limit);
  /// Each coordinate is uniform within `limit` of 0.
  vector<> pick_vector(std::size_t size, double limit = 1);

  double note(std::string_view name, double value);
  std::size_t note(std::string_view name, std::size_t value);
  void note(std::string_view name, std::string_view text);
  const std::string& description() const { return description_; }

  /// Removes the last note, which described a point that cannot be used, and counts that point.
  void pass_over();
  std::size_t passed_over() const { return passed_over_; }

  /// Records a power of h, and requires it to be the expected one or higher.
  void require_order(const std::string& name, double order, double expected, std::string_view advice);

 private:
  std::size_t number_;
  rc::Random random_;
  picked_values& picks_;
  std::size_t next_pick_ = 0, last_note_ = 0, passed_over_ = 0, vectors_ = 0;
  std::string description_;
  std::vector<measured_order>& orders_;
};

struct law {
  std::string_view name, statement;
  std::function<void(trial&)> check{};
  bool is_costly = false;
  bool is_basic = false;                        ///< If it fails, the later laws are skipped.
  std::size_t rounds = 1;                       ///< It gets this many times the usual number of cases.
  std::function<void(law_result&)> conclude{};  ///< If every case held, this may report what went unchecked.
};

verification check_laws(const std::vector<law>& laws, const verify_options& options);

/// "(1, 2, 3)", cut short if it is long.
std::string shown(const vector<>& x);
std::string shown(batch rows);

}  // namespace symsplit
