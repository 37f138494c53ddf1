/// The envelope that model and checkpoint files share: a JSON object with a format name and a version.
module;
#include <fmt/format.h>

#include <istream>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.io:json;
import symsplit;
import :files;

namespace symsplit {

using json = nlohmann::json;

struct stored_format {
  std::string_view kind;
  std::size_t version;

  std::string name() const { return fmt::format("symsplit-{}", kind); }

  std::string text(json content) const {
    content["format"] = name();
    content["version"] = version;
    return content.dump(1, ' ', false, json::error_handler_t::replace) + '\n';
  }

  /// Returns unpack(content). `unpack` reports damage by std::invalid_argument.
  auto read(std::istream& stream, const std::string& path, const auto& unpack) const {
    try {
      const json content = json::parse(stream);
      if (!content.contains("format") || content.at("format") != name())
        throw file_error(fmt::format("{} is not a symsplit {}", path, kind));
      if (const std::size_t found = count(content.at("version")); found > version || found == 0)
        throw file_error(
            fmt::format("{} has format version {}, which is {} this program's {}; upgrade symsplit", path,
                        found, found == 0 ? "not" : "newer than", version));
      return unpack(content);
    } catch (const json::parse_error& error) {
      throw file_error(fmt::format("{} is truncated, or is not a symsplit {}: its JSON breaks at byte {}",
                                   path, kind, error.byte));
    } catch (const json::exception& error) {
      throw file_error(fmt::format("{} is damaged: {}", path, error.what()));
    } catch (const std::invalid_argument& error) {
      throw file_error(fmt::format("{} is damaged: {}", path, error.what()));
    }
  }

  static std::size_t count(const json& value) {
    if (!value.is_number_unsigned()) throw std::invalid_argument("a count is not a whole number");
    return value.get<std::size_t>();
  }
};

json to_array(const vector<>& values) { return std::vector(values.data(), values.data() + values.size()); }

vector<> to_vector(const json& array) {
  const auto values = array.get<std::vector<double>>();
  auto copy = zeros(values.size());
  std::ranges::copy(values, copy.data());
  return copy;
}

}  // namespace symsplit
