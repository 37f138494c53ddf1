// Trains one model on the rows of several files, for `symsplit predict`.     mpirun -n 2 mpi_fit model.json
// a.csv b.csv
#include <iostream>
#include <span>
#include <string>
#include <vector>
import symsplit.io;
import symsplit.mpi;
using namespace symsplit;

void train(const communicator& world, const std::string& output, const std::vector<std::string>& files) {
  const process_group group{.rank = static_cast<std::size_t>(world.rank()),
                            .size = static_cast<std::size_t>(world.size()),
                            .gather = [&](const std::string& text) { return world.gather(text); }};
  const dataset data = read_shard(files, {}, group);  // All the ranks get one schema.

  auto rows = static_cast<double>(data.labels.size());
  world.sum({&rows, 1});
  const auto shard = make_linear_problem(data, {.l2 = 1 / rows});
  const auto run = fit(distributed(shard, world));
  world.together([&] {
    if (run.stop != stop_reason::converged) throw std::runtime_error("the run did not converge");
    if (world.rank() > 0) return;
    save_model(output, {.schema = data.schema, .l2 = shard.l2(), .coefficients = run.x});
    std::cout << "converged on " << rows << " rows after " << run.epochs << " epochs\n";
  });
}

int main(int count, char** words) {
  const mpi_session session;
  const communicator world;
  try {
    if (count < 3) throw std::invalid_argument("usage: mpirun -n RANKS mpi_fit MODEL FILE...");
    train(world, words[1], {words + 2, words + count});
  } catch (const std::exception& error) {  // Every rank has the same one.
    if (world.rank() == 0) std::cerr << error.what() << '\n';
    return 1;
  }
}
