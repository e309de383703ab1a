select a.argument_name, to_char(a.position) as place, a.data_type
from all_arguments a
where a.owner = :schema_name and a.package_name = :package_name and a.object_name = :procedure_name and a.data_level = 0
