-- A small imitation of utPLSQL's runner and two of its reporters. It knows %suite, %test, %disabled
-- and, where they stand, %beforeall and %afterall; no contexts.
-- Rows in this table are served in place of what it would write.
create table sys.standin_runner_output (position serial, reporter text, text text);

create function standin.realtime_reporter() returns text language sql as $$ select 'realtime' $$;
create function standin.junit_reporter() returns text language sql as $$ select 'junit' $$;

create function standin.reporter_lines(name text) returns setof text language sql as $$
  select text from (
    select position, text from sys.standin_runner_output where reporter = name
    union all
    select n, line from jsonb_array_elements_text(standin.recall(name)::jsonb) with ordinality as written (line, n)
    where not exists (select from sys.standin_runner_output)
  ) lines order by position
$$;

create function standin.event(type text, body text) returns void language sql as
  $$ select standin.append('realtime', to_jsonb(format('<event type="%s">%s</event>', type, body))) $$;

-- Gives the error stack, if any.
create function standin.invoke(routine text, rolls_back boolean) returns text language plpgsql as $$
begin
  execute format('call %s()', routine);
  if rolls_back then
    raise sqlstate 'RB000';
  end if;
  return null;
exception
  when sqlstate 'RB000' then return null;
  when others then return standin.error_stack(sqlstate, sqlerrm);
end $$;

create function standin.invoke_test(path text, is_disabled boolean) returns void language plpgsql as $$
declare
  started timestamp := clock_timestamp();
  stack text := case when not is_disabled then standin.invoke(path, true) end;
  failures text := (
    select string_agg(format('<expectation>%s</expectation>', xmlelement(name message, message)), '')
    from unnest(ut_expectation_processor.get_failed_expectations())
  );
begin
  perform standin.event('post-test', format(
    '<test id="%s">%s<counter><%s>1</%3$s></counter><failedExpectations>%s</failedExpectations></test>',
    path,
    xmlforest(started as "startTime", extract(epoch from clock_timestamp() - started) as "executionTime", stack as "errorStack"),
    case when is_disabled then 'disabled' when stack is not null then 'error' when failures is not null then 'failure' else 'success' end,
    failures
  ));
  perform standin.append('junit', to_jsonb(format(
    '<testcase assertions="%s"/>', cardinality(ut_expectation_processor.get_all_expectations())
  )));
  perform ut_expectation_processor.clear_expectations();
end $$;

create function standin.invoke_runner(paths text) returns void language plpgsql as $$
declare
  wanted text[] := string_to_array(paths, ',');
  suite record;
  item text[];
begin
  perform ut_session_context.set_context('run_paths', paths), standin.append('junit', '"<testsuites>"');
  for suite in
    select lower(name) as name, lower(concat(owner, '.', name)) as path, text from sys.ora_source
    where type = 'PACKAGE' and lower(name) in (select split_part(unnest(wanted), '.', 2))
  loop
    perform standin.append('junit', to_jsonb(format('<testsuite package="%s">', suite.name)));
    for item in select regexp_matches(suite.text, '((?:--%[^\n]*\n)+) *procedure (\w+)', 'g') loop
      if item[1] ~ '%(before|after)all' then
        perform standin.invoke(concat(suite.name, '.', item[2]), false);
      elsif item[1] ~ '%test\M' and array[suite.path, concat(suite.path, '.', item[2])] && wanted then
        perform standin.invoke_test(concat(suite.name, '.', item[2]), item[1] ~ '%disabled');
      end if;
    end loop;
    perform standin.event('post-suite', format('<suite id="%s"/>', suite.name)), standin.append('junit', '"</testsuite>"');
  end loop;
  perform standin.event('post-run', '<run/>'), standin.append('junit', '"</testsuites>"');
end $$;

create function standin.suites_info(schema_name text) returns table (object_name text, item_type text, path text) language sql as $$
  select name, 'UT_TEST', concat(name, '.', (regexp_matches(text, '--%test\M[^;]*procedure (\w+)', 'g'))[1])
  from sys.ora_source where type = 'PACKAGE' and owner = schema_name and text ~ '--%suite'
$$;
