-- Coverage reports in the shapes of utPLSQL's. Nothing is measured: a test fills the table of lines.
create table sys.standin_coverage_sessions (run_id text, session_id numeric, event text);
create table sys.standin_coverage_lines (
  owner text default 'APP', name text, type text default 'PACKAGE BODY', line numeric, hits numeric
);

-- A unit without figures counts as not covered on any line. Suites and the framework are left out.
create function standin.measured(run bytea, schemas text[], excluded text[], included text[])
returns table (path text, owner text, name text, line numeric, hits numeric) language sql as $$
  select lower(format('%s %s.%s', s.type, s.owner, s.name)), s.owner, s.name, l.line, l.hits
  from sys.ora_source s
  join sys.all_objects o on (o.owner, o.object_name, o.object_type) = (s.owner, s.name, s.type)
  cross join lateral (
    with given as (
      select c.line, c.hits from sys.standin_coverage_lines c
      where (c.owner, c.name, c.type) = (s.owner, s.name, s.type)
        and exists (select from sys.standin_coverage_sessions where run_id = upper(encode(run, 'hex')))
    )
    select * from given
    union all
    select generate_series(1, cardinality(string_to_array(s.text, chr(10)))), 0 where not exists (select from given)
  ) l
  where s.type <> 'PACKAGE' and s.name not in ('UT', 'UT_RUNNER', 'UTGRID_BRIDGE')
    and not exists (
      select from sys.ora_source spec
      where (spec.owner, spec.name, spec.type) = (s.owner, s.name, 'PACKAGE') and spec.text ~* '--\s*%suite\M'
    )
    and case when included is null then s.owner = any (upper(schemas::text)::text[])
      else array[s.name, s.owner || '.' || s.name] && upper(included::text)::text[] end
    and not coalesce(array[s.name, s.owner || '.' || s.name] && upper(excluded::text)::text[], false)
$$;

create function standin.rate(covered numeric, total numeric) returns text language sql as
  $$ select to_char(round(covered / greatest(total, 1), 17), 'FM0.09999999999999999') $$;

create function standin.coverage(
  reporter text, coverage_run_id bytea, schema_names text[], exclude_objects text[], include_objects text[],
  include_schema_expr text default '', include_object_expr text default '',
  exclude_schema_expr text default '^$', exclude_object_expr text default '^$'
) returns setof text language sql as $$
  with units as (
    select path, name, count(*) as total, count(*) filter (where hits > 0) as covered,
      string_agg(case reporter
        when 'ut_coverage_sonar_reporter'
          then format('<lineToCover lineNumber="%s" covered="%s"/>', line, (hits > 0)::text)
        when 'ut_coverage_cobertura_reporter' then format('<line number="%s" hits="%s" branch="false"/>', line, hits)
        else format(
          '<li class="%s" data-hits="%s" data-linenumber="%s"></li>',
          case when hits > 0 then 'covered' else 'missed' end, hits, line
        )
      end || chr(10), '' order by line) as lines
    from standin.measured(coverage_run_id, schema_names, exclude_objects, include_objects)
    where name ~* include_object_expr and name !~* exclude_object_expr
      and owner ~* include_schema_expr and owner !~* exclude_schema_expr
    group by path, name order by path
  ), whole as (select coalesce(sum(total), 0) as total, coalesce(sum(covered), 0) as covered from units)
  select string_to_table(case reporter
    when 'ut_coverage_sonar_reporter' then format(
      E'<?xml version="1.0"?>\n<coverage version="1">\n%s</coverage>',
      (select string_agg(format(E'<file path="%s">\n%s</file>\n', path, lines), '') from units)
    )
    when 'ut_coverage_cobertura_reporter' then format(
      E'<?xml version="1.0"?>\n<!DOCTYPE coverage SYSTEM "http://cobertura.sourceforge.net/xml/coverage-04.dtd">\n'
      '<coverage line-rate="%s" branch-rate="0.0" lines-covered="%s" lines-valid="%s" branches-covered="0"'
      ' branches-valid="0" complexity="0" version="1" timestamp="%s">\n'
      '<sources>\n%s</sources>\n<packages>\n%s</packages>\n</coverage>',
      standin.rate(covered, total), covered, total, extract(epoch from now())::bigint,
      (select string_agg(format(E'<source>%s</source>\n', path), '') from units),
      (select string_agg(format(
        E'<package name="%1$s" line-rate="%3$s" branch-rate="0.0" complexity="0.0">\n<classes>\n'
        '<class name="%1$s" filename="%2$s" line-rate="%3$s" branch-rate="0.0" complexity="0.0">\n'
        '<lines>\n%4$s</lines>\n</class>\n</classes>\n</package>\n',
        u.name, u.path, standin.rate(u.covered, u.total), u.lines
      ), '') from units u)
    )
    when 'ut_coverage_html_reporter' then format(
      E'<!DOCTYPE html><html><head><title>Code coverage</title></head><body>\n'
      '<b>%s</b> relevant lines. <span class="green"><b>%s</b> lines covered</span>\n%s</body></html>',
      total, covered, (select string_agg(format(E'<h3>%s</h3><ol>\n%s</ol>\n', path, lines), '') from units)
    )
  end, chr(10))
  from whole
$$;
