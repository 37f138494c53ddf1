// The library's names and options, in the command's words.
module;
#include <algorithm>
#include <cctype>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module cli;

namespace cli {
namespace {

using option = symsplit::file_error::option;

std::string flag_of(const option& named) {
  if (named.field == "header") return named.value == "false" ? "--no-header" : "--header";
  std::string flag = "--" + named.field;
  std::ranges::replace(flag, '_', '-');
  return flag;
}

std::string value_of(const option& named) {
  const std::map<std::string, std::string> characters{{"','", "comma"},     {"'.'", "point"},
                                                      {"';'", "semicolon"}, {"'\\t'", "tab"},
                                                      {"' '", "space"},     {"'|'", "pipe"}};
  if (named.field == "header") return "";
  const bool is_character = named.field == "decimal" || named.field == "separator";
  return is_character && characters.contains(named.value) ? characters.at(named.value) : named.value;
}

std::string for_shell(const std::string& word) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 ||
           std::string_view("_-+=.,/:@%").find(static_cast<char>(c)) != std::string_view::npos;
  };
  if (!word.empty() && std::ranges::all_of(word, is_plain)) return word;
  std::string quoted = "'";
  for (const char c : word)
    quoted +=
        c == '\'' ? "'\\''" : std::string(1, static_cast<unsigned char>(c) < ' ' && c != '\t' ? '?' : c);
  return quoted + "'";
}

std::string one_of(const auto& choices) {
  std::string names;
  for (std::size_t k = 0; k < choices.size(); ++k) {
    if (k > 0) names += k + 1 < choices.size() ? ", " : " or ";
    names += choices[k].name();
  }
  return names;
}

}  // namespace

std::string method_names() { return one_of(symsplit::built_in_methods()); }
std::string ordering_names() {
  return one_of(symsplit::named_orderings()) + "; with --step, " + one_of(symsplit::learning_orderings());
}

bool uses_friction(const std::string& method) {
  return symsplit::method_named(method, 1).declared_settings() !=
         symsplit::method_named(method, 2).declared_settings();
}

std::string as_flag(const option& named) {
  return value_of(named).empty() ? flag_of(named) : flag_of(named) + " " + for_shell(value_of(named));
}

std::string with_options(std::span<char*> words, const std::vector<option>& options) {
  std::string line = for_shell(words[0]) + " " + for_shell(words[1]);
  std::string added;
  for (const option& each : options) added += " " + as_flag(each);
  for (const std::string word : words.subspan(2))
    line += (word == "--" ? std::exchange(added, "") : "") + " " + for_shell(word);
  return line + added;
}

}  // namespace cli
