select s.name, to_char(s.line) as line_number, s.text
from all_source s
where s.owner = :schema_name and s.type = :object_type and s.name in (
  select a.name
  from all_source a
  where a.owner = :schema_name and a.type = :object_type{names}
    and {content}
)
