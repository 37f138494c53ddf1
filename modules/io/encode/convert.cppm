/// The two halves of turning a table into a dataset. Each learns its part of the schema, unless the table was
/// read with one.
module symsplit.io:convert;
import :dataset;
import :table;

namespace symsplit {

void convert_labels(table& cells, dataset& data);

/// It consumes the table's rows, so it comes last.
void convert_features(table& cells, dataset& data);

}  // namespace symsplit
