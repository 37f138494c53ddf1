/// Data, model and checkpoint files.
export module symsplit.io;

export import symsplit;
export import :checkpoint;
export import :dataset;
export import :files;
export import :model;
