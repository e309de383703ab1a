-- Session state, transactions and the plumbing of anonymous blocks.
create schema standin;
create extension dblink schema standin;

-- Oracle's session state survives a rollback and a trapped exception; settings and tables do not.
-- orafce keeps one string per session outside any transaction, so a JSON object lives in that.
create function standin.state() returns jsonb language plpgsql as $$
begin
  return coalesce(nullif(plvsubst.subst(), '%s'), '{}');
end $$;

create function standin.remember(key text, value text) returns void language plpgsql as $$
begin
  perform plvsubst.setsubst((standin.state() || jsonb_build_object(key, nullif(value, '')))::text);
end $$;

create function standin.recall(key text, initial text default null) returns text language plpgsql as $$
declare
  state jsonb := standin.state();
begin
  return case when state ? key then state ->> key else initial end;
end $$;

create function standin.context(namespace text, attribute text) returns text language plpgsql as $$
declare
  key text := upper(namespace || ' ' || attribute);
begin
  if key = 'USERENV CURRENT_SCHEMA' then
    -- Inside a package, the search path starts with the package.
    return (
      select upper(s) from unnest(current_schemas(false)) s
      where s not in (select name from sys.ora_packages) limit 1
    );
  end if;
  return standin.recall(key, case key
    when 'USERENV INSTANCE' then '1'
    when 'USERENV SERVER_HOST' then 'standin-' || current_setting('port')
    when 'USERENV CON_NAME' then 'XE'
    else sys.sys_context(namespace, attribute)
  end);
end $$;

create function standin.clock() returns public.ora_date language sql as
  $$ select date_trunc('second', clock_timestamp())::timestamp::public.ora_date $$;

create function standin.bind(n integer) returns text language sql as
  $$ select nullif(current_setting('standin.binds')::jsonb ->> n, '') $$;

create function standin.hand_back(binds text[]) returns void language plpgsql as $$
begin
  raise notice 'standin: binds %', to_json(binds);
end $$;

-- PostgreSQL cannot end a transaction inside a call, so the launcher does when the call returns.
create function standin.request_commit() returns void language plpgsql as $$
begin
  perform standin.remember('transaction', null), sys.ora_commit_request();
end $$;

create function standin.request_rollback() returns void language plpgsql as $$
begin
  perform standin.remember('transaction', null);
  raise notice 'standin: rollback requested';
end $$;

-- A savepoint lasts as long as the transaction in which it was noted.
create function standin.note_savepoint(name text) returns void language plpgsql as $$
begin
  perform standin.remember('savepoint ' || name, dbms_transaction.local_transaction_id(true));
end $$;

create function standin.request_rollback_to(name text) returns void language plpgsql as $$
begin
  if (standin.recall('savepoint ' || name) = standin.recall('transaction')) is not true then
    perform standin.raise_error(1086, format('savepoint %L never established in this session or is invalid', name));
  end if;
  raise notice 'standin: rollback to %', name;
end $$;

-- Calls an autonomous procedure on a second connection. False there: the procedure then goes on.
create function standin.detach(routine text, arguments text[]) returns boolean language plpgsql as $$
declare
  state jsonb := standin.state();
begin
  if state ? 'autonomous' then
    return false;
  end if;
  if standin.dblink_get_connections() is null then
    perform standin.dblink_connect('autonomous', format(
      'host=127.0.0.1 port=%s dbname=%s user=%s password=%s sslmode=disable',
      current_setting('port'), current_database(), session_user, pg_read_file('password')
    ));
  end if;
  select state || jsonb_object_agg('USERENV ' || a, standin.context('userenv', a)) || jsonb '{"autonomous": true}'
  into state from unnest(array['SID', 'SESSION_USER', 'MODULE', 'ACTION', 'CLIENT_INFO']) a;
  perform standin.dblink_exec('autonomous', format(
    'select plvsubst.setsubst(%L); set search_path = %s; call %s(%s)',
    state, current_setting('search_path'), routine, array_to_string(arguments, ', ')
  ));
  return true;
end $$;

create function standin.cancel(sid integer, serial integer) returns boolean language sql as
  $$ select pg_cancel_backend(sid) where sys.ora_serial(sid) = serial $$;
