// The nonlinear regressions of NIST's Statistical Reference Datasets, from the folder `nist` in
// SYMSPLIT_DATA_DIR. Each file credits its source. This needs nothing of the library.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <numbers>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace nist {

using complex = std::complex<double>;

/// y = f(b, t, u). Only Nelson's has a second predictor u.
struct model {
  std::string name;
  double (*real)(const double*, double, double);
  complex (*analytic)(const complex*, double, double);

  model(const char* given, auto f) : name(given), real(f), analytic(f) {}
};

inline std::vector<model> models() {
  using std::atan, std::cos, std::exp, std::pow, std::sin, std::sqrt, std::numbers::pi;
  const auto saturation = [](auto* b, double t, double) { return b[0] * (1.0 - exp(-b[1] * t)); };
  const auto chwirut = [](auto* b, double t, double) { return exp(-b[0] * t) / (b[1] + b[2] * t); };
  const auto cubics = [](auto* b, double t, double) {
    return (b[0] + t * (b[1] + t * (b[2] + t * b[3]))) / (1.0 + t * (b[4] + t * (b[5] + t * b[6])));
  };
  const auto decays = [](auto* b, double t, double) {
    return b[0] * exp(-b[1] * t) + b[2] * exp(-b[3] * t) + b[4] * exp(-b[5] * t);
  };
  const auto peaks = [](auto* b, double t, double) {
    const auto peak = [t](auto* p) { return p[0] * exp(-(t - p[1]) * (t - p[1]) / (p[2] * p[2])); };
    return b[0] * exp(-b[1] * t) + peak(b + 2) + peak(b + 5);
  };
  const auto cycles = [](auto* b, double t, double) {
    const auto cycle = [t](auto period, auto* p) {
      return p[0] * cos(2 * pi * t / period) + p[1] * sin(2 * pi * t / period);
    };
    return b[0] + cycle(12.0, b + 1) + cycle(b[3], b + 4) + cycle(b[6], b + 7);
  };
  return {
      {"Bennett5", [](auto* b, double t, double) { return b[0] * pow(b[1] + t, -1.0 / b[2]); }},
      {"BoxBOD", saturation},
      {"Chwirut1", chwirut},
      {"Chwirut2", chwirut},
      {"DanWood", [](auto* b, double t, double) { return b[0] * pow(t, b[1]); }},
      {"ENSO", cycles},
      {"Eckerle4", [](auto* b, double t,
                      double) { return b[0] / b[1] * exp(-0.5 * (t - b[2]) * (t - b[2]) / (b[1] * b[1])); }},
      {"Gauss1", peaks},
      {"Gauss2", peaks},
      {"Gauss3", peaks},
      {"Hahn1", cubics},
      {"Kirby2", [](auto* b, double t,
                    double) { return (b[0] + t * (b[1] + t * b[2])) / (1.0 + t * (b[3] + t * b[4])); }},
      {"Lanczos1", decays},
      {"Lanczos2", decays},
      {"Lanczos3", decays},
      {"MGH09", [](auto* b, double t, double) { return b[0] * t * (t + b[1]) / (t * (t + b[2]) + b[3]); }},
      {"MGH10", [](auto* b, double t, double) { return b[0] * exp(b[1] / (t + b[2])); }},
      {"MGH17",
       [](auto* b, double t, double) { return b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]); }},
      {"Misra1a", saturation},
      {"Misra1b",
       [](auto* b, double t, double) {
         return b[0] * (1.0 - 1.0 / ((1.0 + b[1] * t / 2.0) * (1.0 + b[1] * t / 2.0)));
       }},
      {"Misra1c", [](auto* b, double t, double) { return b[0] * (1.0 - 1.0 / sqrt(1.0 + 2 * t * b[1])); }},
      {"Misra1d", [](auto* b, double t, double) { return b[0] * b[1] * t / (1.0 + b[1] * t); }},
      {"Nelson", [](auto* b, double t, double u) { return b[0] - b[1] * t * exp(-b[2] * u); }},
      {"Rat42", [](auto* b, double t, double) { return b[0] / (1.0 + exp(b[1] - b[2] * t)); }},
      {"Rat43", [](auto* b, double t, double) { return b[0] / pow(1.0 + exp(b[1] - b[2] * t), 1.0 / b[3]); }},
      {"Roszman1", [](auto* b, double t, double) { return b[0] - b[1] * t - atan(b[2] / (t - b[3])) / pi; }},
      {"Thurber", cubics}};
}

struct regression : model {
  struct reading {
    double y, t, u;
  };
  std::vector<reading> readings;
  std::array<std::vector<double>, 2> starts;
  std::vector<double> certified, deviations;
  double sum_of_squares = 0;

  regression(const model& given, const std::string& folder) : model(given) {
    constexpr int first_data_line = 61;
    const std::string path = folder + "/nist/" + name + ".dat";
    std::ifstream file(path);
    std::string line;
    for (int number = 1; std::getline(file, line); ++number) {
      std::istringstream words(line);
      if (number >= first_data_line) {
        if (reading row{}; words >> row.y >> row.t) {
          words >> row.u;
          readings.push_back({name == "Nelson" ? std::log(row.y) : row.y, row.t, row.u});
        }
      } else if (line.starts_with("Residual Sum of Squares:")) {
        sum_of_squares = std::stod(line.substr(line.find(':') + 1));
      } else if (std::string label, sign;
                 words >> label >> sign && label == "b" + std::to_string(dimension() + 1) && sign == "=") {
        for (auto* const list : {&starts.front(), &starts.back(), &certified, &deviations})
          words >> list->emplace_back();
      }
    }
    if (readings.empty()) throw std::runtime_error("cannot read " + path);
  }

  std::size_t size() const { return readings.size(); }
  std::size_t dimension() const { return certified.size(); }

  double residual(std::size_t i, const double* b) const {
    return real(b, readings[i].t, readings[i].u) - readings[i].y;
  }

  /// It also writes the derivatives, which a complex step gives to rounding.
  double residual(std::size_t i, const double* b, double* slopes) const {
    constexpr double step = 1e-60;
    constexpr std::size_t most_parameters = 9;
    std::array<complex, most_parameters> moved{};
    for (std::size_t j = 0; j < dimension(); ++j) moved[j] = b[j];
    for (std::size_t j = 0; j < dimension(); ++j) {
      moved[j].imag(step);
      slopes[j] = analytic(moved.data(), readings[i].t, readings[i].u).imag() / step;
      moved[j].imag(0);
    }
    return residual(i, b);
  }

  /// Whether b is the certified minimiser to four digits.
  bool is_solved_by(const double* b) const {
    for (std::size_t j = 0; j < dimension(); ++j)
      if (!(std::abs(b[j] / certified[j] - 1) <= 1e-4)) return false;
    return true;
  }
};

/// All 27, or none if that folder is missing.
inline std::vector<regression> regressions() {
  std::vector<regression> all;
  const char* const folder = std::getenv("SYMSPLIT_DATA_DIR");
  if (folder && std::filesystem::exists(std::string(folder) + "/nist"))
    for (const model& each : models()) all.emplace_back(each, folder);
  return all;
}

}  // namespace nist
