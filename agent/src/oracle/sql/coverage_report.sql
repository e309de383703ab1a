select column_value
from table({reporter}().get_report({options}(
  coverage_run_id => hextoraw(:coverage_run_id),
  schema_names => {schemas},
  exclude_objects => {exclude},
  include_objects => {include}{expressions}
)))
