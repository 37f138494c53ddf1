// Trains one model on one file for each rank, for `symsplit predict`. Ranks beyond the files hold no rows.
// The first file fixes the columns, categories and classes.     mpirun -n 2 mpi_fit model.json a.csv b.csv
#include <cmath>
#include <iostream>
#include <span>
#include <sstream>
import symsplit.io;
import symsplit.mpi;
using namespace symsplit;

void train(const communicator& world, const char* output, int files, char** paths) {
  dataset data;
  std::string blank;
  world.together([&] {
    if (files < 1 || files > world.size())
      throw std::invalid_argument("usage: mpirun -n RANKS mpi_fit MODEL FILE..., with a rank for each file");
    if (world.rank() > 0) return;
    data = read_dataset(paths[0], {.scale = scaling::none});
    if (data.schema.sparse) throw std::invalid_argument("this example needs dense files");
    blank = to_string(
        linear_model{.schema = data.schema, .coefficients = zeros(make_linear_problem(data).dimension())});
  });
  std::istringstream shared(world.broadcast(blank));
  linear_model model = load_model(shared, "the first file's schema");
  world.together([&] {
    if (world.rank() >= files)
      data = {.schema = model.schema, .dense = allocate_matrix(0, model.schema.features())};
    if (world.rank() > 0 && world.rank() < files) data = read_dataset(paths[world.rank()], {}, &model.schema);
    if (std::isnan(norm(data.labels))) throw std::invalid_argument("a label is missing");
  });

  auto rows = static_cast<double>(data.labels.size());
  world.sum({&rows, 1});
  standardize_columns(data, [&](std::span<double> values) { world.sum(values); });
  model.schema = data.schema;
  model.l2 = 1 / rows;
  const auto shard = make_linear_problem(data, {.l2 = model.l2});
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
