-- A session's search path puts Oracle's || and orafce's functions first. Our routines are written
-- for PostgreSQL's own, but for those that read the caller's path or pass it on.
do $$
declare
  routine regprocedure;
begin
  for routine in
    select p.oid from pg_proc p
    where p.pronamespace::regnamespace::text ~ '^(standin|ut_|dbms_(output|lock|transaction|preprocessor))'
      and p.probin is null and p.proname !~ '^(context$|detach$|invoke)'
  loop
    execute format('alter routine %s set search_path = pg_catalog', routine);
  end loop;
end $$;
