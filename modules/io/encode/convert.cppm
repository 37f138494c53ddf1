/// The steps that turn a table into a dataset. Each step learns its part of the schema, unless the table was
/// read with a schema.
module;
#include <iosfwd>
#include <string>
module symsplit.io:convert;
import :dataset;
import :table;

namespace symsplit {

void convert_labels(table& cells, dataset& data);
void convert_offsets(table& cells, dataset& data);

/// These consume the table's rows, so they come last.
void convert_dense(table& cells, dataset& data);
void convert_sparse(table& cells, dataset& data);

dataset read_stream(std::istream& stream, const std::string& name, const reading& asked);

}  // namespace symsplit
