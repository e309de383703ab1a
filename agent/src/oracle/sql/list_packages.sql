select
  o.object_name,
  case
    when coalesce(s.directives, 0) = 0
      then to_char(o.last_ddl_time, 'YYYYMMDDHH24MISS', 'NLS_CALENDAR=GREGORIAN') || ':' || s.checksum
  end as stamp
from all_objects o
left join (
  select
    name,
    max(instr(lower(text), '$if')) as directives,
    to_char(sum(ora_hash(text, 4294967295, 1) * (ora_hash(line) + 1))) || ':'
      || to_char(sum(ora_hash(text, 4294967295, 2) * line)) as checksum
  from all_source
  where owner = :schema_name and type = 'PACKAGE'
  group by name
) s on o.object_name = s.name
where o.owner = :schema_name and o.object_type = 'PACKAGE'
