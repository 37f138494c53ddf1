/// Lets a program that includes no headers use this module. Templates are instantiated in the importer, where
/// argument-dependent lookup sees only exported functions, and the standard library's iterators and wrappers
/// are compared by free functions. These are the library's own declarations, so including its headers too is
/// harmless.
module;
#include <array>
#include <compare>
#include <iterator>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
export module symsplit:operators;

// NOLINTBEGIN(misc-unused-using-decls, bugprone-reserved-identifier, bugprone-std-namespace-modification)
export namespace std {
using std::operator==;
using std::operator!=;
using std::operator<;
using std::operator<=;
using std::operator>;
using std::operator>=;
using std::operator<=>;
using std::operator+;
using std::operator-;
}  // namespace std

#ifdef __GLIBCXX__
export namespace __gnu_cxx {
using __gnu_cxx::operator==;
using __gnu_cxx::operator<=>;
using __gnu_cxx::operator+;
using __gnu_cxx::operator-;
}  // namespace __gnu_cxx
#endif
// NOLINTEND(misc-unused-using-decls, bugprone-reserved-identifier, bugprone-std-namespace-modification)
