module;
#include <fmt/format.h>

#include <bit>
#include <chrono>
#include <cstdint>
#include <fstream>
#include <limits>
#include <map>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <utility>
module symsplit.io;
import :json;

namespace symsplit {
namespace {

constexpr stored_format checkpoint_format{.kind = "checkpoint", .version = 3};

/// Version 3 adds the row order that an ordering has learnt. Other runs write version 2, which older releases
/// can open.
constexpr std::size_t version_without_order = 2;

/// Guards the snapshot against damage, but not against forgery.
std::string checksum(const snapshot<>& run) {
  word_hash hash;
  for (const auto* values : {&run.x, &run.v, &run.memory, &run.average}) hash.add(*values);
  for (const std::uint64_t word : {std::uint64_t{run.epochs}, std::uint64_t{run.averaged_periods},
                                   std::bit_cast<std::uint64_t>(run.step)})
    hash.add(word);
  for (const std::size_t row : run.order) hash.add(row);
  return hash.text();
}

/// JSON has null for a number that is not finite.
named_numbers to_probes(const json& object) {
  named_numbers probes;
  for (const auto& [name, value] : object.get_ref<const json::object_t&>())
    probes[name] = value.is_null() ? std::numeric_limits<double>::quiet_NaN() : value.get<double>();
  return probes;
}

run_identity to_identity(const json& content, std::size_t version) {
  run_identity identity{.probes = to_probes(content.at("probes"))};
  content.at("settings").get_to(identity.settings);
  if (version == 1) return identity;
  content.at("declared").get_to(identity.declared);
  for (const auto& [part, probes] : content.at("finer_probes").get_ref<const json::object_t&>())
    identity.finer_probes[part] = to_probes(probes);
  return identity;
}

}  // namespace

void checkpoint_file::write(const snapshot<>& run) const {
  json content{{"settings", identity_.settings},
               {"declared", identity_.declared},
               {"probes", identity_.probes},
               {"finer_probes", identity_.finer_probes},
               {"epochs", run.epochs},
               {"step", run.step},
               {"x", to_array(run.x)},
               {"v", to_array(run.v)},
               {"memory", to_array(run.memory)},
               {"average", to_array(run.average)},
               {"averaged_periods", run.averaged_periods},
               {"checksum", checksum(run)}};
  stored_format format = checkpoint_format;
  if (run.order.empty())
    format.version = version_without_order;
  else
    content["order"] = run.order;
  write_file(path_, format.text(std::move(content)));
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
    const std::size_t version = stored_format::count(content.at("version"));
    if (version > version_without_order)
      for (const json& row : content.at("order").get_ref<const json::array_t&>())
        run.order.push_back(stored_format::count(row));
    if (const std::string sum = checksum(run); content.at("checksum") != sum)
      throw std::invalid_argument("its checksum does not match its state, which gives " + sum);
    const std::string reason = first_difference(to_identity(content, version), identity_, version);
    if (!reason.empty())
      throw file_error(fmt::format("{} is from other data or settings: {}", path_, reason));
    return run;
  });
}

snapshot<> checkpoint_file::read() const {
  std::ifstream file = open_file(path_);
  return load(file);
}

std::map<std::string, std::string> checkpoint_settings(std::istream& stream, const std::string& name) {
  return checkpoint_format.read(stream, name, [](const json& content) {
    return content.at("settings").get<std::map<std::string, std::string>>();
  });
}

bool checkpoint_file::is_due() const {
  return !saved_ ||
         std::chrono::duration<double>(std::chrono::steady_clock::now() - *saved_).count() >= seconds_;
}

}  // namespace symsplit
