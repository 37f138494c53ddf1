module;
#include <optional>
export module symsplit:loan;

namespace symsplit {

/// A thread's spare storage, on loan. A user's callback may come back here on the same thread, as it does
/// when oneTBB gives a waiting thread other work, and then it gets storage of its own.
template <class Storage>
class loan {
 public:
  inline loan() : spare_(spare()), is_outermost_(!spare_.is_lent) {
    if (!is_outermost_) own_.emplace();
    spare_.is_lent = true;
  }
  loan(const loan&) = delete;
  inline ~loan() { spare_.is_lent = !is_outermost_; }

  inline Storage& operator*() { return own_ ? *own_ : spare_.storage; }

 private:
  struct slot {
    Storage storage;
    bool is_lent = false;
  };

  static inline slot& spare() {
    thread_local slot only;
    return only;
  }

  slot& spare_;
  bool is_outermost_;
  std::optional<Storage> own_;
};

}  // namespace symsplit
