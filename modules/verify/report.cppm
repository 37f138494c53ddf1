/// What goes into a verification, and what comes out.
module;
#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <string>
#include <string_view>
#include <vector>
export module symsplit.verify:report;
import symsplit;

export namespace symsplit {

/// The options of `verify_problem` and the other checks. A law is one property that they test on random
/// cases.
struct verify_options {
  std::uint64_t seed = 1;
  std::size_t cases = 40;  ///< For each law. The costly ones take a tenth.
  /// The points of a problem or a penalty are drawn within `radius` of this, in each coordinate. Zero if
  /// empty. An entry of a problem's gradient that cannot be checked there is tried farther out.
  vector<> around{};
  double radius = 1;
  std::size_t rows = 0;       ///< For an ordering that is made for one number of rows.
  std::size_t dimension = 0;  ///< For a method that is made for one size of x.
  std::size_t classes = 0;    ///< For a loss that is made for one number of classes.
  /// The relative rounding of a problem's arithmetic, if that is coarser than its number type's: 1e-7 if it
  /// uses float inside.
  double epsilon = 0;
  std::vector<std::string> skip{};  ///< The names of laws to leave out.
};

enum class law_status { passed, failed, skipped };

/// The least and the greatest power of h that an error showed over the cases.
struct measured_order {
  std::string name;
  double least = 0, greatest = 0;
};

struct law_result {
  std::string name;
  law_status status = law_status::passed;
  std::string message{};         ///< What the law says if it passed, what is wrong, or why it was skipped.
  std::string counterexample{};  ///< The simplest failing case that was found.
  std::vector<measured_order> orders{};
};

struct verification {
  std::uint64_t seed = 0;  ///< The same options with this seed repeat the check.
  std::vector<law_result> laws{};

  bool passed() const;  ///< Whether no law failed. A skipped law does not count as failed.
  explicit operator bool() const { return passed(); }
  const law_result& law(std::string_view name) const;
  std::string text() const;
};

std::ostream& operator<<(std::ostream& out, const verification& report);

}  // namespace symsplit
