/// The laws that a problem, an ordering, a method, a loss or a penalty must obey, checked on generated cases.
export module symsplit.verify;

export import symsplit.analysis;
export import :laws;
export import :problem_calls;
export import :report;
