// Reading from strings. Include this after support.hpp and `import symsplit.io`.
#pragma once

using list = std::vector<std::string>;

/// Unscaled, unless the options say otherwise.
inline symsplit::dataset read(const std::string& text, symsplit::read_options options = {},
                              const symsplit::data_schema* schema = nullptr) {
  std::istringstream stream(text);
  options.scale = options.scale.value_or(symsplit::scaling::none);
  return symsplit::read_dataset(stream, "in", options, schema);
}

inline testing::AssertionResult refused(const std::string& text, std::string_view message,
                                        const symsplit::read_options& options = {},
                                        const symsplit::data_schema* schema = nullptr) {
  return throws<symsplit::file_error>([&] { read(text, options, schema); }, message);
}

inline std::string repeated(const std::string& text, int times) {
  std::string all;
  for (int k = 0; k < times; ++k) all += text;
  return all;
}
