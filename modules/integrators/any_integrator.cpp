module;
#include <vector>
module symsplit;

template std::vector<symsplit::any_integrator<double>> symsplit::built_in_methods(damping);
