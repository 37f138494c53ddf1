module;
#include <fmt/core.h>

#include <bit>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>
#include <span>
#include <stdexcept>
#include <string>
module symsplit.io;
import :cells;
import :json;

namespace symsplit {
namespace {

constexpr stored_format checkpoint_format{.kind = "checkpoint", .version = 1};

/// FNV-1a on 64-bit words, least significant byte first. It is part of the file format.
class hasher {
 public:
  void add(std::uint64_t word) {
    for (int byte = 0; byte < 8; ++byte, word >>= 8) state_ = (state_ ^ (word & 0xff)) * 0x100000001b3;
  }
  void add(const vector<>& values) {
    add(values.size());
    for (const double value : values.storage()) add(std::bit_cast<std::uint64_t>(value));
  }
  std::string text() const { return fmt::format("#{:016x}", state_); }

 private:
  std::uint64_t state_ = 0xcbf29ce484222325;
};

std::string checksum(const snapshot<>& run) {
  hasher hash;
  for (const auto* values : {&run.x, &run.v, &run.memory, &run.average}) hash.add(*values);
  for (const std::uint64_t word : {std::uint64_t{run.epochs}, std::uint64_t{run.averaged_periods},
                                   std::bit_cast<std::uint64_t>(run.step)})
    hash.add(word);
  return hash.text();
}

/// The first way in which a stored identity differs from the wanted one, or nothing.
std::string difference(const json& content, const run_identity& wanted) {
  auto settings = content.at("settings").get<std::map<std::string, std::string>>();
  for (const auto& [name, value] : wanted.settings) {
    const auto stored = settings.extract(name);
    if (stored && stored.mapped() == value) continue;
    if (!stored || value.starts_with('#')) return fmt::format("its {} differs", name);
    return fmt::format("its {} is {}, not {}", name, in_quotes(stored.mapped()), in_quotes(value));
  }
  if (!settings.empty()) return fmt::format("its {} differs", in_quotes(settings.begin()->first));
  const auto probes = content.at("probes").get<std::map<std::string, double>>();
  for (const auto& [name, value] : wanted.probes)
    if (!probes.contains(name) || !(std::abs(probes.at(name) - value) <= wanted.tolerance * std::abs(value)))
      return fmt::format("its {} differs", name);
  return "";
}

}  // namespace

std::string exact_text(double value) { return number_name(value); }

std::string hash_of(const vector<>& values) {
  hasher hash;
  hash.add(values);
  return hash.text();
}

std::string hash_of(const batch_list& batches) {
  hasher hash;
  for (std::size_t k = 0; k < batches.size(); ++k)
    for (const std::size_t row : batches[k]) hash.add(row);
  return hash.text();
}

void checkpoint_file::write(const snapshot<>& run) const {
  write_file(path_, checkpoint_format.text({{"settings", identity_.settings},
                                            {"probes", identity_.probes},
                                            {"epochs", run.epochs},
                                            {"step", run.step},
                                            {"x", to_array(run.x)},
                                            {"v", to_array(run.v)},
                                            {"memory", to_array(run.memory)},
                                            {"average", to_array(run.average)},
                                            {"averaged_periods", run.averaged_periods},
                                            {"checksum", checksum(run)}}));
}

snapshot<> checkpoint_file::load(std::istream& stream) const {
  return checkpoint_format.read(stream, path_, [&](const json& content) {
    snapshot<> run{{.x = to_vector(content.at("x")),
                    .v = to_vector(content.at("v")),
                    .memory = to_vector(content.at("memory"))},
                   stored_format::count(content.at("epochs")),
                   content.at("step").get<double>(),
                   to_vector(content.at("average")),
                   stored_format::count(content.at("averaged_periods"))};
    if (content.at("checksum") != checksum(run)) throw std::invalid_argument("its checksum does not match");
    if (const std::string reason = difference(content, identity_); !reason.empty())
      throw file_error(fmt::format("{} is from other data or settings: {}", path_, reason));
    return run;
  });
}

snapshot<> checkpoint_file::read() const {
  std::ifstream file = open_file(path_);
  return load(file);
}

bool checkpoint_file::is_due() const {
  return !saved_ ||
         std::chrono::duration<double>(std::chrono::steady_clock::now() - *saved_).count() >= seconds_;
}

}  // namespace symsplit
