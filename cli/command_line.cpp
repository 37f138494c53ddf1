// The command line: its options, and the exit status.
module;
#include <CLI/CLI.hpp>
#include <algorithm>
#include <charconv>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <iostream>
#include <map>
#include <optional>
#include <sstream>
#include <string>
#include <system_error>
#include <vector>
module cli;

namespace {

using cli::arguments;
using namespace symsplit;

const CLI::Validator whole_number(
    [](std::string& text) {
      if (text.empty() || text.find_first_not_of("0123456789") != std::string::npos)
        return text + " is not a whole number";
      if (std::uint64_t value = 0;
          std::from_chars(text.data(), text.data() + text.size(), value).ec != std::errc{})
        return text + " is too large; the most is " + std::to_string(UINT64_MAX);
      text.erase(0, std::min(text.find_first_not_of('0'), text.size() - 1));  // Or it would be read as octal.
      return std::string();
    },
    "");

void add_count(CLI::App& app, const std::string& name, auto& value, const std::string& help) {
  app.add_option(name, value, help)->transform(whole_number)->type_name("N");
}

CLI::Option* add_number(CLI::App& app, const std::string& name, auto& value, const std::string& help) {
  const auto set = [&value, name](const std::string& text) { value = cli::to_number(text, name); };
  return app.add_option_function<std::string>(name, set, help)->type_name("X");
}

void add_list(CLI::App& app, const std::string& name, auto& values, const std::string& help) {
  app.add_option(name, values, help)->delimiter(',')->allow_extra_args(false)->type_name("LIST");
}

template <class T>
void add_choice(CLI::App& app, const std::string& name, auto& value, const std::map<std::string, T>& choices,
                const std::string& help) {
  const auto set = [&value, choices](const std::string& text) { value = choices.at(text); };
  app.add_option_function<std::string>(name, set, help)
      ->check(CLI::IsMember(choices))
      ->take_last()
      ->type_name("");
}

std::map<std::string, loss_kind> losses_by_name() {
  std::map<std::string, loss_kind> losses;
  for (const loss_kind kind : built_in_losses()) losses.emplace(any_loss(kind).name(), kind);
  return losses;
}

void add_file_options(CLI::App& app, read_options& data) {
  app.option_defaults()->group("File options");
  app.add_option("--label", data.label, "The label column, by name or position from 1 (the last)");
  app.add_option("--labels", data.labels, "A second file, of text or .npy, that holds the labels")
      ->excludes("--label");
  app.add_option("--offset", data.offset,
                 "A column to add, unscaled, to each row's margin; for an exposure, give its logarithm");
  app.add_option_function<std::string>(
         "--missing-values",
         [&](const std::string& list) { data.missing_values = CLI::detail::split(list, ','); },
         "The spellings of a missing value; an empty cell is always missing (NA,N/A,NaN,null,?,<NA>)")
      ->take_last()
      ->type_name("LIST");
  add_choice<missing_policy>(
      app, "--missing", data.missing,
      {{"error", missing_policy::error}, {"drop", missing_policy::drop}, {"mean", missing_policy::mean}},
      "What to do about missing values (error)");
  add_choice<file_format>(
      app, "--format", data.format,
      {{"delimited", file_format::delimited}, {"libsvm", file_format::libsvm}, {"npy", file_format::npy}},
      "The file's format (detected)");
  add_choice<char>(app, "--separator", data.separator,
                   {{"comma", ','},
                    {",", ','},
                    {"semicolon", ';'},
                    {";", ';'},
                    {"tab", '\t'},
                    {"space", ' '},
                    {"pipe", '|'}},
                   "What separates the cells (detected)");
  add_choice<char>(app, "--decimal", data.decimal, {{"point", '.'}, {"comma", ','}},
                   "The decimal mark (detected)");
  app.add_option("--encoding", data.encoding,
                 "The text's encoding, such as Windows-1251, GBK or CP932 (UTF-8, or else Windows-1252)")
      ->type_name("NAME");
  auto* header = app.add_flag_callback("--header", [&] { data.header = true; }, "The first row is a header");
  app.add_flag_callback(
         "--no-header", [&] { data.header = false; }, "The first row is data")
      ->excludes(header);
  add_count(app, "--skip", data.skip, "Lines to skip at the top of the file");
  add_choice<std::size_t>(app, "--index-base", data.index_base, {{"0", 0}, {"1", 1}},
                          "The first LIBSVM index (detected)");
}

void add_problem_options(CLI::App& app, arguments& given) {
  read_options& data = given.data;
  const bool is_alone = !given.ranks.gather;
  app.add_option(
         "FILES", given.files,
         std::string("Delimited text, LIBSVM or .npy, which may be compressed. Several are read as one, "
                     "with columns matched by name") +
             (is_alone ? "; - for standard input (the simulated data)" : ""))
      ->required(!is_alone);
  add_file_options(app, data);
  app.option_defaults()->group("Problem options");
  add_list(app, "--drop", data.drop, "Columns to leave out");
  add_list(app, "--categorical", data.categorical, "Columns to read as categories");
  add_list(app, "--positive", data.positive, "The labels of class 1 (the greater of two)");
  app.add_option("--weights", data.weights,
                 "A column of row weights. A weight of 2 equals a repeated row with --l2 0, or with --scale "
                 "none and the default --l2");
  add_list(app, "--class-weights", given.class_weights,
           "A weight for each class: balanced, or LABEL=WEIGHT,...");
  add_choice<loss_kind>(app, "--loss", data.loss, losses_by_name(),
                        "The loss (logistic for two classes, softmax for more)");
  app.add_option_function<std::string>(
         "--huber-delta",
         [&](const std::string& text) {
           given.finds_huber_delta = text == "auto";
           if (!given.finds_huber_delta) data.huber_delta = cli::to_number(text, "--huber-delta");
         },
         "Where the huber loss turns linear, in the label's units; auto finds it from the residuals (1)")
      ->type_name("X|auto");
  app.add_option("--l2", given.l2,
                 "The strength of L2 regularisation: a number, or 'paper' for the paper's rule (1/rows)");
  add_choice<intercept_kind>(app, "--intercept", given.intercept,
                             {{"free", intercept_kind::free},
                              {"penalized", intercept_kind::penalized},
                              {"none", intercept_kind::none}},
                             "Whether there is an intercept, and whether it is regularised (free)");
  add_choice<scaling>(app, "--scale", data.scale, {{"standard", scaling::standard}, {"none", scaling::none}},
                      "The scaling of numeric columns (standard; none for LIBSVM)");
  add_choice<category_coding>(app, "--categories", data.categories,
                              {{"one-hot", category_coding::one_hot}, {"ordinal", category_coding::ordinal}},
                              "The coding of text columns (one-hot)");
  app.add_flag_callback(
      "--paper",
      [&] {
        if (app.count("--l2") == 0) given.l2 = "paper";
        if (app.count("--intercept") == 0) given.intercept = intercept_kind::penalized;
        if (app.count("--categories") == 0) data.categories = category_coding::ordinal;
      },
      "Short for --l2 paper --intercept penalized --categories ordinal");
}

CLI::App& add_command(CLI::App& app, const std::string& name, const std::string& job, arguments& given) {
  CLI::App& command = *app.add_subcommand(name, job);
  command.add_flag("--json", given.json, "Print one JSON object instead of a table");
  add_count(command, "--seed", given.seed, "The random seed for the order of the batches (0)");
  add_count(command, "--threads", given.threads,
            "Threads to use; results do not depend on the number (all cores)");
  return command;
}

void add_fit(CLI::App& app, arguments& given) {
  CLI::App& fit = add_command(app, "fit", "Train a model", given);
  auto* step = add_number(fit, "--step", given.step,
                          "Run --method with this step size (without it, all settings are automatic)");
  fit.add_option("--ordering", given.ordering,
                 cli::ordering_names() + (given.ranks.gather ? "; local-rr or local-sms" : "") + " (sms)");
  add_count(fit, "--batches", given.batches, "Batches in an epoch (8 with --step)");
  add_count(fit, "--batch-size", given.batch_size, "Rows in a batch");
  fit.get_option("--batches")->excludes("--batch-size");
  add_count(fit, "--epochs", given.epochs, "Epochs to run (100 with --step; otherwise at most 2000)");
  add_number(fit, "--tol", given.tolerance,
             "Stop when the gradient's norm is this fraction of its value at zero. Without --step, "
             "the objective must have converged too (1e-8 without --step)");
  fit.add_option("--output", given.output, "Write the model to this file; - for standard output");
  auto* checkpoint = fit.add_option("--checkpoint", given.checkpoint,
                                    "Save the run here as it goes, and on Ctrl-C or SIGTERM");
  add_number(fit, "--checkpoint-every", given.checkpoint_seconds, "Least seconds between saves (1)")
      ->needs(checkpoint);
  auto* resume =
      fit.add_option("--resume", given.resume, "Continue from this checkpoint (the one of --checkpoint)")
          ->expected(0, 1);

  fit.option_defaults()->group("Options that need --step");
  fit.add_option("--method", given.method, cli::method_names() + " (heavy-ball)")->needs(step);
  add_number(fit, "--friction", given.friction, "The friction of a momentum method (1)")->needs(step);
  fit.add_flag("--svrg", given.svrg, "Reduce the variance, so that the run converges to the minimiser")
      ->needs(step);
  auto* ratio = add_number(fit, "--ratio", given.ratio, "Multiply the step by this each epoch")->needs(step);
  add_number(fit, "--delta", given.delta, "Decrease the step at this rate, on the paper's schedule")
      ->needs(step)
      ->excludes(ratio);
  fit.add_flag("--average", given.average, "Report the mean of the iterates after the burn-in")->needs(step);
  add_count(fit, "--burn-in", given.burn_in, "Average after this many epochs (half of them)");
  fit.get_option("--burn-in")->needs(step);
  fit.add_flag("--extrapolate", given.extrapolate,
               "Extrapolate from averaged runs at the step and twice the step")
      ->needs(step)
      ->excludes(checkpoint, resume, "--tol");
  fit.option_defaults()->group("Options");
  add_problem_options(fit, given);
  add_number(fit, "--l1", given.l1, "The strength of L1 (lasso) regularisation (0)");
  add_number(fit, "--lower", given.lower,
             "A lower bound on the coefficients of the scaled columns; see --scale");
  add_number(fit, "--upper", given.upper,
             "An upper bound on the coefficients of the scaled columns; see --scale");
  fit.add_flag("--standard-errors", given.standard_errors, "Report standard errors beside the coefficients")
      ->excludes(step);
  fit.callback([&given, resume] {
    if (given.standard_errors && given.l1.value_or(0) > 0)
      throw CLI::ValidationError(
          "--standard-errors do not hold under --l1; fit again without --l1, on the columns that it kept");
    if (!(given.checkpoint_seconds >= 0))
      throw CLI::ValidationError("--checkpoint-every must be a number of seconds, at least 0");
    if (resume->count() == 0 || !given.resume.empty()) return;
    if (given.checkpoint.empty()) throw CLI::ValidationError("--resume needs a file, or --checkpoint");
    given.resume = given.checkpoint;
  });
}

CLI::App& add_study(CLI::App& app, const std::string& name, const std::string& job, arguments& given) {
  CLI::App& study = add_command(app, name, job, given);
  add_list(study, "--methods", given.methods, "The methods to compare (sgd,heavy-ball,nesterov)");
  add_list(study, "--orderings", given.orderings, "The batch orderings to compare (rm,rr,sms)");
  add_number(study, "--friction", given.friction, "The friction of the momentum methods (1)");
  study.add_option("--plot", given.plot, "Draw the result in this .svg or .png file");
  if (name == "exact") return study;
  add_count(study, "--batches", given.batches, "Batches in an epoch (8)");
  add_count(study, "--realizations", given.realizations,
            "Independent runs of each method and ordering (100)");
  return study;
}

void add_commands(CLI::App& app, arguments& given) {
  add_fit(app, given);
  if (given.ranks.gather) return;

  CLI::App& predict = add_command(app, "predict", "Apply a model", given);
  predict.add_option("MODEL", given.model, "A model from fit --output")->required();
  predict
      .add_option_function<std::string>(
          "FILE", [&given](const std::string& file) { given.files = {file}; },
          "The data; - for standard input")
      ->required();
  predict.add_option("--output", given.output,
                     "Write the predictions to this CSV file; - for standard output");
  add_file_options(predict, given.data);

  CLI::App& bias = add_study(app, "bias", "Measure the stationary error against the step", given);
  add_list(bias, "--steps", given.steps, "The step sizes (six, from 1e-3 to 0.316)");
  add_count(bias, "--epochs", given.epochs, "Epochs in each run (the greater of 5/step and 500)");
  add_choice<estimator_kind>(bias, "--estimator", given.estimator,
                             {{"last", estimator_kind::last},
                              {"average", estimator_kind::average},
                              {"extrapolated", estimator_kind::extrapolated}},
                             "Which estimate of the minimiser to measure (last)");
  bias.add_flag("--fourth-order", given.fourth_order, "Add strang with sms4, which goes beyond the paper");
  add_problem_options(bias, given);

  CLI::App& progress =
      add_study(app, "progress", "Measure the error under the paper's decreasing step", given);
  add_number(progress, "--delta", given.delta, "How fast the step falls (1/4; 1/3 for the simulated data)");
  add_count(progress, "--epochs", given.epochs, "Epochs in each run (1000)");
  add_choice<bool>(progress, "--start", given.start_at_zero, {{"minimizer", false}, {"zero", true}},
                   "Where each run starts (minimizer)");
  add_problem_options(progress, given);

  CLI::App& exact = add_study(app, "exact", "Compute the model problem's stationary error exactly", given);
  add_list(exact, "--steps", given.steps, "The step sizes (five, from 1e-6 to 1e-4)");
  add_list(exact, "--curvatures", given.curvatures,
           "The curvature of each quadratic term (the paper's unequal ones; all 1 with --targets)");
  add_list(exact, "--targets", given.targets, "The minimiser of each quadratic term (1,2,3,...)");
}

int run(int count, char** words, const cli::command_group& ranks, int (*fit)(const arguments&),
        std::ostream& errors) {
  arguments given;
  given.ranks = ranks;
  CLI::App app("Stochastic optimisation by symmetric minibatch splitting. Defaults are in brackets.",
               ranks.gather ? "symsplit-mpi" : "symsplit");
  app.set_version_flag("--version", "symsplit " SYMSPLIT_VERSION);
  app.require_subcommand(0, 1);
  add_commands(app, given);
  try {
    app.parse(count, words);
  } catch (const CLI::ParseError& error) {
    std::ostringstream help;
    const int status = app.exit(error, help, errors);
    if (ranks.is_root()) cli::put(help.str());
    return status == 0 ? 0 : 2;
  }
  if (app.get_subcommands().empty()) {
    errors << app.help();
    return 2;
  }
  std::optional<thread_limit> limit;
  if (given.threads) limit.emplace(*given.threads);
  cli::note_few_cores(given);
  const std::map<std::string, int (*)(const arguments&)> commands{{"fit", fit},
                                                                  {"predict", cli::predict},
                                                                  {"bias", cli::bias},
                                                                  {"progress", cli::progress},
                                                                  {"exact", cli::exact}};
  return commands.at(app.get_subcommands()[0]->get_name())(given);
}

int run_and_explain(int count, char** words, const cli::command_group& ranks, int (*fit)(const arguments&),
                    std::ostream& errors) {
  try {
    return run(count, words, ranks, fit, errors);
  } catch (const std::bad_alloc&) {
    std::cerr << "symsplit: out of memory\n";
    if (ranks.size > 1) throw;  // The other ranks do not know, so the caller must end the job.
  } catch (const file_error& error) {
    errors << "symsplit: " << error.message(cli::as_flag) << '\n';
    if (!error.remedy().empty())
      errors << "This would read the file:\n  "
             << (ranks.gather ? "mpirun -n " + std::to_string(ranks.size) + " " : "")
             << cli::with_options({words, words + count}, error.remedy()) << '\n';
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::broken_pipe) errors << "symsplit: " << error.what() << '\n';
  } catch (const std::exception& error) {
    errors << "symsplit: " << error.what() << '\n';
    if (dynamic_cast<const std::invalid_argument*>(&error)) return 2;
  }
  return 1;
}

}  // namespace

int cli::run_command_line(int count, char** words, const command_group& ranks, int (*fit)(const arguments&)) {
  std::signal(SIGXFSZ, SIG_IGN);  // A write past a size limit then fails cleanly, like one to a full disk.
  std::signal(SIGPIPE, SIG_IGN);  // A closed pipe must not end a run before its files are written.
  if (!ranks.is_root()) keep_quiet();  // The root meets the same errors, and speaks for all.
  std::ostringstream errors;
  const int status = run_and_explain(count, words, ranks, fit, errors);
  say(errors.str());
  return ranks.is_root() ? status : 0;
}
