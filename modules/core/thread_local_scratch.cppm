module;
#include <optional>
export module symsplit:thread_local_scratch;

namespace symsplit {

/// Scratch storage that each thread reuses. A user's callback may re-enter on the same thread, as it does
/// when oneTBB gives a waiting thread other work. The inner use then gets storage of its own.
template <class Storage>
class thread_local_scratch {
 public:
  inline thread_local_scratch() : spare_(spare()), is_outermost_(!spare_.is_in_use) {
    if (!is_outermost_) own_.emplace();
    spare_.is_in_use = true;
  }
  thread_local_scratch(const thread_local_scratch&) = delete;
  inline ~thread_local_scratch() { spare_.is_in_use = !is_outermost_; }

  inline Storage& operator*() { return own_ ? *own_ : spare_.storage; }

 private:
  struct slot {
    Storage storage;
    bool is_in_use = false;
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
