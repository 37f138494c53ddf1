/// Lets a program that includes no headers loop over a batch and instantiate this module's templates.
/// libstdc++ compares iterators by free functions, and in such a program argument-dependent lookup sees only
/// exported functions. So libstdc++'s own declarations are exported here, and including its headers too is
/// harmless. From libstdc++ 16 the operators are hidden friends, and need no export.
/// Do not export the operators of namespace std like this: Clang 19 then rejects the containers that befriend
/// them.
module;
#include <compare>
#include <iterator>
#include <new>
#include <typeinfo>
export module symsplit:operators;

// GCC looks these up by name wherever it instantiates a template that uses <=>, typeid or placement new.
#ifndef __clang__
export using ::operator new;
export using ::operator delete;
export namespace std {
using std::partial_ordering;
using std::strong_ordering;
using std::type_info;
using std::weak_ordering;
}  // namespace std
#endif

#if defined(__GLIBCXX__) && _GLIBCXX_RELEASE < 16
// NOLINTBEGIN(misc-unused-using-decls, bugprone-reserved-identifier)
export namespace __gnu_cxx {
using __gnu_cxx::operator==;
using __gnu_cxx::operator<=>;
using __gnu_cxx::operator+;
using __gnu_cxx::operator-;
}  // namespace __gnu_cxx
// NOLINTEND(misc-unused-using-decls, bugprone-reserved-identifier)
#endif
