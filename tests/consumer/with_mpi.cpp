// Trains on one rank, with no #include.
import symsplit.mpi;
using namespace symsplit;

int main() {
  const mpi_session session;
  const auto shard = model_problem::equal();
  const auto run = minimize(distributed(shard), heavy_ball{}, sms{}, {.step = 0.02, .epochs = 400});
  return distance(run.x, shard.minimizer()) < 1e-2 ? 0 : 1;
}
