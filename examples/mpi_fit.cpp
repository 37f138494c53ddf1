// Trains one model on one file for each rank, for `symsplit predict`. Ranks beyond the files hold no rows.
// The first file fixes the columns, categories and classes.     mpirun -n 2 mpi_fit model.json a.csv b.csv
#include <algorithm>
#include <cmath>
#include <iostream>
#include <sstream>
import symsplit.io;
import symsplit.mpi;
using namespace symsplit;

// Standardises the numeric columns by their mean and deviation over all ranks, and records that in the
// schema.
void standardize(matrix<>& features, data_schema& schema, double rows, const communicator& world) {
  std::size_t j = 0;
  for (column_rule& rule : schema.columns) {
    const auto mean_of = [&](auto term) {
      double total = 0;
      for (std::size_t i = 0; i < features.shape(0); ++i) total += term(features(i, j));
      world.sum({&total, 1});
      return total / rows;
    };
    if (rule.categories.empty()) {
      const double mean =
          rule.fill + mean_of([&](double y) { return y - rule.fill; });  // Exact for a constant.
      const double variance = mean_of([&](double y) { return (y - mean) * (y - mean); });
      rule.center = rule.fill = mean;
      rule.scale = variance > 0 ? std::sqrt(variance) : 1;
      for (std::size_t i = 0; i < features.shape(0); ++i)
        features(i, j) = (features(i, j) - mean) / rule.scale;
    }
    j += std::max<std::size_t>(rule.categories.size(), 1);
  }
}

void train(const communicator& world, const char* output, int files, char** paths) {
  dataset data;
  std::string blank;
  world.together([&] {
    if (files < 1 || files > world.size())
      throw std::invalid_argument("usage: mpirun -n RANKS mpi_fit MODEL FILE..., with a rank for each file");
    if (world.rank() > 0) return;
    data = read_dataset(paths[0], {.scale = scaling::none});
    if (data.schema.sparse) throw std::invalid_argument("this example needs dense files");
    blank = to_string(linear_model{
        .schema = data.schema,
        .coefficients = zeros(linear_problem(data.schema.loss, data.features(), data.labels).dimension())});
  });
  std::istringstream shared(world.broadcast(blank));
  linear_model model = load_model(shared, "the first file's schema");
  world.together([&] {
    if (world.rank() >= files) data = {.dense = allocate_matrix(0, model.schema.features())};
    if (world.rank() > 0 && world.rank() < files) data = read_dataset(paths[world.rank()], {}, &model.schema);
    if (std::isnan(norm(data.labels))) throw std::invalid_argument("a label is missing");
  });

  auto rows = static_cast<double>(data.labels.size());
  world.sum({&rows, 1});
  standardize(data.dense, model.schema, rows, world);
  model.l2 = 1 / rows;
  const linear_problem shard(model.schema.loss, data.features(), data.labels,
                             {.l2 = model.l2, .classes = model.schema.classes.size()});
  double smoothness = shard.size() > 0 ? shard.smoothness() * static_cast<double>(shard.size()) / rows : 0;
  world.sum({&smoothness, 1});  // A bound for the whole problem.

  const distributed problem(shard, world);
  const auto run =
      minimize(svrg(problem), nesterov{.friction = 2 * std::sqrt(model.l2)}, sms{},
               {.step = 0.3 / std::sqrt(smoothness), .batches = 4, .epochs = 50'000, .tolerance = 1e-8});
  world.together([&] {
    if (world.rank() > 0) return;
    if (run.stop != stop_reason::converged) throw std::runtime_error("the run did not converge");
    model.coefficients = run.x;
    save_model(output, model);
    std::cout << "converged on " << problem.size() << " rows after " << run.epochs << " epochs\n";
  });
}

int main(int count, char** words) {
  const mpi_session session;
  try {
    train(communicator(), words[1], count - 2, words + 2);
  } catch (const rank_error& error) {
    if (communicator().rank() == 0) std::cerr << error.what() << '\n';
    return 1;
  }
}
