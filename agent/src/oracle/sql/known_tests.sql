select lower(i.object_name) as package_name, lower(i.path) as test_path
from table({ut_runner}.get_suites_info(:schema_name, null)) i
where i.item_type = 'UT_TEST'
