/// From data to trained models, and the files that hold them. Each layer imports only those listed before it.
export module symsplit.io;

export import symsplit;

// text: bytes → lines → cells → numbers
export import :files;

// formats: delimited text, LIBSVM, NumPy and arrays → columns
export import :options;
export import :schema;

// encode: columns → features, labels and weights
export import :dataset;
export import :shards;

// model: dataset → problem → trained model → predictions
export import :model;

// store: model and checkpoint files
export import :checkpoint;
export import :model_file;
export import :writing;
