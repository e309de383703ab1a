//! One text for both engines: annotated specifications whose procedures carry their bodies.
//!
//! ```text
//! package orders
//!   --%suite
//!
//!   --%test
//!   procedure adds; => insert; rows=1
//! ```
//!
//! Every procedure first records its name where no rollback reaches. Then come its steps: `insert`,
//! `rows=N`, `fail`, `raise`, `print=X`, `sleep=S`, `gate` (PostgreSQL: waits until the test opens it),
//! `Nth(step)` (PostgreSQL: only in its Nth call), or a statement as it stands.

pub const ORACLE_SUPPORT: &str = "
create table things (id integer)
/
create table calls (id integer, name varchar2(200))
/
create sequence call_ids
/
create or replace procedure record_call(a_name varchar2) is
  pragma autonomous_transaction;
begin
  insert into calls (id, name) values (call_ids.nextval, a_name);
  commit;
end;
/
";

/// `{url}` stands for the database's own.
pub const POSTGRES_SUPPORT: &str = "
create extension dblink;
create table things (id integer);
create table calls (id serial, name text, at timestamptz default clock_timestamp());
create sequence gate minvalue 0 start 0;
create function record_call(a_name text) returns bigint language plpgsql as $$
begin
  if 'calls' <> all (coalesce(dblink_get_connections(), '{}')) then perform dblink_connect('calls', '{url}'); end if;
  perform dblink_exec('calls', format('insert into calls (name) values (%L)', a_name));
  return (select n from dblink('calls', format('select count(*) from calls where name = %L', a_name)) as t(n bigint));
end $$;
";

struct Package<'a> {
    name: &'a str,
    spec: String,
    procedures: Vec<(&'a str, Vec<&'a str>)>,
}

fn packages(fixture: &str) -> Vec<Package<'_>> {
    let mut packages: Vec<Package<'_>> = Vec::new();
    for line in fixture.lines().map(str::trim) {
        if let Some(name) = line.strip_prefix("package ") {
            packages.push(Package {
                name,
                spec: String::new(),
                procedures: Vec::new(),
            });
        } else if let Some(package) = packages.last_mut() {
            let (declaration, steps) = line.split_once(" => ").unwrap_or((line, ""));
            package.spec += &format!("{declaration}\n");
            if let Some(name) = declaration.strip_prefix("procedure ") {
                package.procedures.push((
                    name.trim_end_matches(';'),
                    steps.split("; ").filter(|step| !step.is_empty()).collect(),
                ));
            }
        }
    }
    packages
}

fn oracle_step(step: &str) -> String {
    match step.split_once('=').unwrap_or((step, "")) {
        ("insert", "") => "insert into things (id) values (1);".to_owned(),
        ("rows", rows) => {
            format!("select count(*) into l_rows from things; ut.expect(l_rows).to_equal({rows});")
        }
        ("fail", "") => "ut.fail('failed on purpose');".to_owned(),
        ("raise", "") => "raise_application_error(-20001, 'raised on purpose');".to_owned(),
        ("print", text) => format!("dbms_output.put_line({text});"),
        ("sleep", seconds) => format!("dbms_session.sleep({seconds});"),
        _ => format!("{step};"),
    }
}

fn postgres_step(step: &str) -> String {
    if let Some((nth, inner)) = step
        .strip_suffix(')')
        .and_then(|step| step.split_once("th("))
        .filter(|(nth, _)| nth.parse::<u8>().is_ok())
    {
        return format!("if nth = {nth} then {} end if;", postgres_step(inner));
    }
    match step.split_once('=').unwrap_or((step, "")) {
        ("insert", "") => "insert into things (id) values (1);".to_owned(),
        ("rows", rows) => {
            format!("assert (select count(*) from things) = {rows}, 'not {rows} rows';")
        }
        ("fail", "") => "assert false, 'failed on purpose';".to_owned(),
        ("raise", "") => "raise 'raised on purpose';".to_owned(),
        ("print", text) => format!("raise notice '%', {text};"),
        ("sleep", seconds) => format!("perform pg_sleep({seconds});"),
        ("gate", "") => {
            "while (select last_value from gate) = 0 loop perform pg_sleep(0.02); end loop;"
                .to_owned()
        }
        _ => format!("{step};"),
    }
}

/// Statements, each followed by a line with a slash.
pub fn for_oracle(fixture: &str) -> String {
    let create = |Package {
                      name,
                      spec,
                      procedures,
                  }: Package<'_>| {
        let procedure = |(procedure, steps): (&str, Vec<&str>)| {
            let steps: String = steps
                .into_iter()
                .map(oracle_step)
                .map(|step| format!("    {step}\n"))
                .collect();
            format!(
                "  procedure {procedure} is\n    l_rows integer;\n  begin\n    record_call('{name}.{procedure}');\n{steps}  end;\n"
            )
        };
        let bodies: String = procedures.into_iter().map(procedure).collect();
        let body = if bodies.is_empty() {
            String::new()
        } else {
            format!("create or replace package body {name} as\n{bodies}end;\n/\n")
        };
        format!(
            "create or replace package {name} as\n{}end;\n/\n{body}",
            spec.replace("RAISED", "-20001")
        )
    };
    packages(fixture).into_iter().map(create).collect()
}

pub fn for_postgres(fixture: &str) -> String {
    let create = |Package {
                      name,
                      spec,
                      procedures,
                  }: Package<'_>| {
        let procedure = |(procedure, steps): (&str, Vec<&str>)| {
            let steps: String = steps.into_iter().map(postgres_step).collect();
            format!(
                "create or replace procedure {name}.{procedure}() language plpgsql as $body$
                 declare nth bigint := record_call('{name}.{procedure}'); begin {steps} end $body$;\n"
            )
        };
        let bodies: String = procedures.into_iter().map(procedure).collect();
        format!(
            "create schema if not exists {name}; comment on schema {name} is $spec$\n{}$spec$;\n{bodies}",
            spec.replace("RAISED", "P0001")
        )
    };
    packages(fixture).into_iter().map(create).collect()
}

/// A package whose tests, `t0` and on, have these steps.
pub fn suite(name: &str, annotations: &str, tests: &[&str]) -> String {
    let test = |(number, steps): (usize, &&str)| {
        format!(
            "\n--%test\nprocedure t{number};{}{steps}\n",
            if steps.is_empty() { "" } else { " => " }
        )
    };
    format!(
        "package {name}\n--%suite\n{annotations}\n{}",
        tests.iter().enumerate().map(test).collect::<String>()
    )
}
