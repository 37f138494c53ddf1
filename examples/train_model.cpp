// From arrays in memory to a saved model, and from that to predictions. For a file, use read_dataset(path).
#include <cstdio>
#include <filesystem>
import symsplit.io;
using namespace symsplit;

int main() {
  const matrix<> hours_and_age{{1, 30}, {2, 45}, {3, 20}, {4, 50}, {5, 25}, {6, 40}, {7, 35}, {8, 55}};
  const vector<> passed{0, 0, 1, 0, 1, 1, 1, 1};
  const dataset data =
      dataset_from_arrays(hours_and_age, passed);  // Finds the classes, and scales the columns.
  const auto trained = train_linear_model(data, {.class_weights = balanced_class_weights(data)});
  if (trained.run.stop != stop_reason::converged) return 1;
  save_model("exam.json", trained.model);

  const linear_model model = load_model("exam.json");
  const matrix<> newcomers{{1.5, 50}, {7.5, 25}};
  const predictions made = predict(model, dataset_from_arrays(newcomers, {}, {}, &model.schema));
  std::printf("chances of passing: %.3f and %.3f\n", made.probabilities(0, 1), made.probabilities(1, 1));
  std::filesystem::remove("exam.json");
}
