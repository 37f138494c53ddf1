/// Models on disk. docs/formats.md has the format.
module;
#include <iosfwd>
#include <string>
export module symsplit.io:model_file;
import :model;

export namespace symsplit {

/// The model as versioned JSON.
std::string to_string(const linear_model& model);

/// Writes the JSON atomically.
void save_model(const std::string& path, const linear_model& model);

linear_model load_model(const std::string& path);
linear_model load_model(std::istream& stream, const std::string& name);

}  // namespace symsplit
