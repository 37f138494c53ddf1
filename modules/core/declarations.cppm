/// Optional declarations by which a part of a run describes itself: its traits and its settings.
module;
#include <concepts>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
export module symsplit:declarations;

export namespace symsplit {

/// An integrator may declare these as `static constexpr method_traits traits`.
struct method_traits {
  bool time_symmetric = false;  ///< A step of −h undoes a step of h.
  bool momentum = false;        ///< It follows x′ = v, v′ = −g − γv or a piece of that, and not x′ = −g.
  bool adaptive = false;        ///< It follows no fixed equation, so the orders of splitting do not apply.
};

/// An ordering may declare these as a `static constexpr` member `traits`, or return them from `traits()`.
struct ordering_traits {
  bool time_symmetric = false;  ///< A period's batches and step factors read the same backwards.
  bool cubes_cancel = false;    ///< It repeats one period, with step factors whose cubes sum to zero.
  bool local = false;           ///< It gives only this process's part of each batch.
};

/// `declared_settings()` returns text that differs whenever the part would behave differently. Empty text
/// means that the settings are unknown. Checkpoints record the text.
template <class Part>
concept DeclaresSettings = requires(const Part& part) {
  { part.declared_settings() } -> std::convertible_to<std::string>;
};

/// The part's declared settings; empty if it has none.
template <class Part>
std::string settings_of(const Part& part) {
  if constexpr (DeclaresSettings<Part>)
    return part.declared_settings();
  else
    return {};
}

}  // namespace symsplit

namespace symsplit {

template <class Traits, class Part>
constexpr Traits traits_of(const Part& part) {
  if constexpr (requires { requires std::same_as<decltype(Part::traits), const Traits>; })
    return Part::traits;
  else if constexpr (requires { requires std::same_as<decltype(part.traits()), Traits>; })
    return part.traits();
  else
    return {};
}

/// "name value"
std::string setting(std::string_view name, double value);

/// "name(first, second)", or nothing if any of them is empty.
std::string declaration(std::string_view name, std::initializer_list<std::string> settings);

/// "data #…", with the 64-bit XXH3 of the arrays.
std::string data_setting(std::span<const std::span<const std::byte>> arrays);
inline std::string data_setting(std::initializer_list<std::span<const std::byte>> arrays) {
  return data_setting(std::span(arrays.begin(), arrays.size()));
}

}  // namespace symsplit
