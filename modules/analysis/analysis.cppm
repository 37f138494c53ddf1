/// Measures and predicts the bias of methods: experiments, exact moments, order checks and the paper's
/// formulas.
export module symsplit.analysis;

export import symsplit;
export import :ensemble;
export import :exact;
export import :experiments;
export import :lockstep;
export import :order;
export import :theory;
