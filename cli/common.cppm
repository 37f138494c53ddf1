/// What the parts of the symsplit command share.
module;
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
export module cli:common;
export import symsplit.analysis;
export import symsplit.io;

export namespace cli {

/// The processes that run a command, with the collectives of their communicator. The root alone prints and
/// writes.
struct command_group : symsplit::process_group {
  std::function<void(std::span<double>)> sum = [](std::span<double>) {};
  /// Returns the root's text on every rank.
  std::function<std::string(std::string)> broadcast = [](std::string text) { return text; };
  /// Does work that may fail on any rank. If it throws anywhere, it throws everywhere.
  std::function<void(const std::function<void()>&)> together = [](const std::function<void()>& work) {
    work();
  };
  /// The paper's λ, over the rows of all the processes. Empty without MPI.
  std::function<double(symsplit::matrix_view<>, symsplit::intercept_kind)> paper_l2{};
  /// Solves the whole problem, given this process's shard of it.
  std::function<symsplit::fit_result<>(const symsplit::linear_problem<>&, const symsplit::fit_options<>&)>
      fit = [](const symsplit::linear_problem<>& shard, const symsplit::fit_options<>& options) {
        return symsplit::fit(shard, options);
      };

  bool is_root() const { return rank == 0; }
};

struct arguments {
  command_group ranks;

  std::vector<std::string> files;
  std::string model, output, plot;
  bool json = false;
  std::uint64_t seed = 0;
  std::optional<std::size_t> threads;

  symsplit::read_options data;
  std::optional<std::string> l2;
  std::optional<double> l1, lower, upper;
  std::optional<symsplit::intercept_kind> intercept;
  std::vector<std::string> class_weights;
  bool finds_huber_delta = false, standard_errors = false;

  std::optional<std::string> method, ordering;
  std::optional<double> step, friction, tolerance, delta, ratio;
  std::optional<std::size_t> batches, batch_size, epochs, burn_in;
  bool average = false, extrapolate = false, svrg = false;
  std::string checkpoint, resume;
  std::string resumed_text;  ///< The contents of the `resume` file.
  double checkpoint_seconds = 1;
  bool is_compact = false;  ///< The data took a compact form.

  std::vector<std::string> methods{"sgd", "heavy-ball", "nesterov"}, orderings{"rm", "rr", "sms"};
  std::vector<double> steps, curvatures, targets;
  std::size_t realizations = 100;
  symsplit::estimator_kind estimator = symsplit::estimator_kind::last;
  bool start_at_zero = false, fourth_order = false;
};

/// Parses the words, runs the command, explains any error, and returns the exit status.
int run_command_line(int count, char** words, const command_group& ranks, int (*fit)(const arguments&));

// The commands. Each returns the exit status, or throws std::invalid_argument for bad usage.
int fit(const arguments& asked);
int predict(const arguments& given);
int bias(const arguments& given);
int progress(const arguments& given);
int exact(const arguments& given);

/// "a, b or c"
std::string method_names();
std::string ordering_names();
bool uses_friction(const std::string& method);

/// A field of read_options as the flag that sets it.
std::string as_flag(const symsplit::file_error::option& named);

/// The command line again, with these options added, as a shell would take it.
std::string with_options(std::span<char*> words, const std::vector<symsplit::file_error::option>& options);

/// A number, or a fraction such as 1/6.
double to_number(const std::string& text, std::string_view option);

// cores.cpp

/// Gives a notice if the process may use fewer cores than --threads asks for, or fewer than its share under
/// MPI.
void note_few_cores(const arguments& given);

// problem.cpp

/// The file's data, or the simulated data. Says on standard error what it understood.
symsplit::dataset load_data(const arguments& given, bool compact = false,
                            const symsplit::data_schema* schema = nullptr);
symsplit::intercept_kind intercept_of(const arguments& given);
symsplit::any_penalty penalty_of(const arguments& given);
symsplit::linear_problem<> make_problem(const arguments& given, const symsplit::dataset& data);

// huber_delta.cpp

double automatic_huber_delta(const arguments& given, const symsplit::dataset& data);
/// A warning if δ is much too small or too large for the residuals at x. Otherwise empty.
std::string huber_warning(const arguments& given, const symsplit::linear_problem<>& shard, double delta,
                          const symsplit::vector<>& x);

// scaling_notices.cpp

void note_effects_of_scaling(const arguments& given, const symsplit::linear_model& model);

// verdict.cpp

/// Returns why the run failed, or an empty text if it succeeded. Prints any warnings.
std::string verdict(const arguments& given, const symsplit::data_schema& schema,
                    const symsplit::linear_problem<>& shard, const symsplit::fit_result<>& run,
                    double objective, double at_zero);

// report.cpp

using json = nlohmann::ordered_json;
using table = std::vector<std::vector<std::string>>;

/// These write to standard error, and ignore a failure to write. `notice` adds a line ending.
void say(const std::string& text);
void notice(std::string_view text);
/// From now on this process gives no notices and shows no progress.
void keep_quiet();

/// "1 row", "2 rows"
std::string counted(std::size_t count, std::string_view noun);

/// The classes' labels: numbers if they all are, otherwise strings.
json class_labels(const symsplit::data_schema& schema);

/// These write results, and throw std::system_error if they cannot.
void put(std::string_view text, std::FILE* to = stdout);
void print(const json& report, std::FILE* to = stdout);
void print(const table& rows, std::FILE* to = stdout);

/// Shows a run's progress on standard error once it has taken a second: as a bar on a terminal, otherwise as
/// a line for each tenth.
class progress_display {
 public:
  void operator()(double fraction);
  /// For a fit, whose length is not known. Off a terminal, it prints a line whenever the time has doubled.
  void operator()(const symsplit::fit_progress& fit);
  void finish() const;

 private:
  double seconds() const;

  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  int shown_ = -1;
  double next_seconds_ = 1;
};

// outputs.cpp

/// Throws if an output cannot be written, or would overwrite another of the command's files. Call it before a
/// long run.
void check_files(const arguments& given);

/// Saves first, since printing to a closed pipe ends the program. If saving fails, the report is still
/// printed before the error is thrown.
void save_then_print(const std::function<void()>& save, const std::function<void()>& print);

/// `--output -` is standard output, and the report then goes to standard error.
void write_output(const arguments& given, const std::string& text);
std::FILE* report_stream(const arguments& given);

// supervisor.cpp

/// Reads the checkpoint to resume, if any, into `given`, with the settings that follow from it.
void prepare_resuming(arguments& given);
bool may_compact(const arguments& given);

class checkpoint_keeper;

/// Watches a run: shows its progress, keeps its checkpoint, and stops it on a signal.
class supervisor {
 public:
  /// `epochs` is 0 if the run's length is not known. `identity()` is called only if there are checkpoints.
  supervisor(const arguments& given, std::size_t epochs,
             const std::function<symsplit::run_identity()>& identity);
  supervisor(const supervisor&) = delete;
  ~supervisor();

  std::optional<symsplit::snapshot<>> resume;
  progress_display display;

  bool operator()(const symsplit::snapshot<>& run);
  void finish(const symsplit::snapshot<>& run) const;

 private:
  const command_group& ranks_;
  std::size_t epochs_;
  std::unique_ptr<checkpoint_keeper> keeper_;
};

// standard_errors.cpp

/// Returns the covariance that `find` computes. If `find` throws, or standard errors would not be valid for
/// this run, warns and returns an empty matrix.
symsplit::matrix<> covariance_if_any(const symsplit::fit_result<>& run, double l2,
                                     const std::function<symsplit::matrix<>()>& find);

/// The standard errors of `original_coefficients`. They are NaN if the covariance is empty.
symsplit::vector<> original_errors(const symsplit::linear_model& model, const symsplit::matrix<>& covariance);

// fit_report.cpp

/// Prints `report`, followed by the model's coefficients. Their `errors` are empty unless they were asked
/// for.
void print_fit(const arguments& given, const json& report, const symsplit::linear_model& model,
               const symsplit::vector<>& errors, std::size_t outputs, std::FILE* to);

// plot.cpp

struct plot_line {
  std::string method, ordering;
  std::vector<std::pair<double, double>> points{};
};

struct plot {
  std::string x_label;
  std::vector<plot_line> lines{};
  bool against_step = true;  ///< Adds points and slope guides.
};

void check_plot(const arguments& given);
void draw(plot picture, const std::string& path);

/// Prints an experiment's report or table, and draws its plot if asked to. In report.cpp.
int present(const arguments& given, const json& report, std::string_view title, const table& rows,
            const plot& picture);

}  // namespace cli
