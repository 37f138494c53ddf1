// Trains models with no #include at all, and instantiates each of the library's templates on the way.
import symsplit;
import symsplit.analysis;
import symsplit.io;

using namespace symsplit;

struct mean_of_indices {
  unsigned size() const { return 5; }
  unsigned dimension() const { return 1; }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out(0) = 0;
    for (const auto i : rows) out(0) += x(0) - static_cast<double>(i);
  }
};

bool own_problem_works() {
  const mean_of_indices problem;
  const vector<> two{2};
  const run_options<> options{.step = 0.1, .batch_size = 2, .epochs = 400, .schedule = geometric_step{0.999}};
  auto run = minimize(svrg(problem), heavy_ball{.friction = 1.0}, sms{}, options, [](const auto&) {});
  checkpoint_file file("checkpoint.json", identify(problem, adam{}, rm{}, options));
  file(run);
  batch_list batches(5, 2);
  draw_period(sms{}, batches, {});
  const state<> start{.x = {1}, .v = {1}};
  return distance(file.load().x, two) < 1e-9 && distance(reference_minimizer(problem, 1), two) < 1e-12 &&
         distance(extrapolate(problem, ubu{}, rr{}, options).x, two) < 0.1 &&
         reversal_error(problem, aoboa{}, batches, start, 0.1) < 1e-12 &&
         local_order(problem, ubu{}, batches, start, 1.0, 1e-3) > 2.9 &&
         norm(sgd_mean_error(problem, batches, two, 0.1)) < 1 &&
         exact_bias(model_problem::equal(), euler{}, rr{}, 0.1).mse > 0;
}

bool built_in_problem_works() {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels, {.l2 = 0.1});
  const auto model = fit(problem);
  const study<> plan{.realizations = 2};
  const auto rows = row_problem<float>(3, 1, [](auto, const auto& x, auto& g) { g(0) = x(0) - 1; });
  return model.stop == stop_reason::converged &&
         minimize(rows, method_named<float>("adagrad"), ordering_named("rm"), {.step = 0.5}).x(0) > 0.9F &&
         bias_experiment(problem, model.x, plan, {.steps = {0.01}, .epochs = 2}).cells.size() == 9 &&
         decreasing_step_experiment(problem, model.x, plan, {.step = 0.1, .epochs = 2}).size() == 9;
}

int main() { return own_problem_works() && built_in_problem_works() ? 0 : 1; }
