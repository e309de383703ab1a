//! Copies from a template. Each test has a server of its own, since copies are found server-wide.

use super::server::Server;
use crate::support::database::Database;
use crate::support::process::Workspace;
use crate::support::wait_until;

/// The name needs quoting everywhere.
const ORIGINAL: &str = "\"Shop 'A'\"";
const IN_URL: &str = "Shop%20%27A%27";

fn suite_of(body: &str) -> String {
    format!(
        "create schema s; grant usage on schema s to public;
         comment on schema s is E'--%suite\\n\\n--%test\\nprocedure t;';
         create procedure s.t() language plpgsql as $$ begin {body} end $$"
    )
}

/// The original belongs to `keeper`, who may create databases.
fn server_with(body: &str) -> Server {
    let mut server = Server::new();
    server.start();
    let admin = server.admin("postgres");
    admin.execute("create user keeper createdb; create user reader");
    admin.execute(&format!("create database {ORIGINAL} owner keeper"));
    server.admin(IN_URL).execute(&suite_of(body));
    server
}

fn workspace(server: &Server, user: &str) -> Workspace {
    Workspace::new().with("UTGRID_CONNECT", &server.url(user, IN_URL))
}

fn copies(admin: &Database) -> Vec<String> {
    admin.column("select datname from pg_database where datname like 'utgrid%' order by 1")
}

#[test]
fn a_copy_has_the_originals_owner_grants_and_settings_even_while_somebody_is_connected() {
    let server =
        server_with("assert current_database() like 'utgrid%'; raise notice '%', s.facts();");
    let visitor = server.admin(IN_URL);
    visitor.execute(&format!(
        "alter database {ORIGINAL} set search_path = \"$user\", \"Odd, name\", public;
         alter database {ORIGINAL} set app.motto = 'it''s a=b, c';
         alter role reader in database {ORIGINAL} set work_mem = '7MB';
         alter database {ORIGINAL} connection limit 50;
         revoke all on database {ORIGINAL} from public;
         grant connect on database {ORIGINAL} to reader with grant option;
         create function s.facts() returns text language sql as $$
             select concat_ws(' ', datdba::regrole, datconnlimit, array(select unnest(datacl)::text order by 1),
                 array(select setrole::regrole || setconfig::text from pg_db_role_setting where setdatabase = d.oid order by 1))
             from pg_database d where datname = current_database() $$"
    ));
    let facts = format!("{}\n", visitor.column("select s.facts()")[0]);
    let workspace = workspace(&server, "admin");

    let run = workspace
        .run("--clones 2")
        .exits(0)
        .says("copied with pg_dump")
        .says("a copy of Shop 'A'");
    assert_eq!(run.test("s.t")["output"], facts);
    assert_eq!(visitor.column("select 'still here'"), ["still here"]);
    let no_programs = workspace.with("PATH", "/nonexistent");
    let pid = &visitor.column("select pg_backend_pid()")[0];
    no_programs
        .run("--clones 1")
        .exits(3)
        .says(&format!("session {pid} (admin)"));

    drop(visitor);
    let run = no_programs.run("--clones 2").exits(0);
    assert_eq!(run.test("s.t")["output"], facts);
    assert_eq!(copies(&server.admin("postgres")), [""; 0]);
}

#[test]
fn what_an_ordinary_role_may_not_do_is_named() {
    let server = server_with("assert current_setting('app.mode') = 'a b\\c';");
    let admin = server.admin("postgres");
    admin.execute(&format!(
        "alter database {ORIGINAL} set app.mode = 'a b\\c';
         alter role reader in database {ORIGINAL} set work_mem = '7MB'"
    ));
    workspace(&server, "reader")
        .run("--clones 2")
        .exits(3)
        .says("needs CREATEDB");
    let keeper = workspace(&server, "keeper");
    keeper
        .run("--clones 2")
        .exits(0)
        .says("may not set work_mem for reader");
    admin.execute(&format!(
        "alter database {ORIGINAL} set session_replication_role = replica"
    ));
    keeper
        .run("--clones 2")
        .exits(3)
        .says("the setting session_replication_role");
    assert_eq!(copies(&admin), [""; 0]);
}

#[test]
fn the_maintenance_database_itself_can_be_copied_with_its_line_in_the_password_file() {
    let mut server = Server::new();
    server
        .shell("echo 'host all admin all trust\nhost all all all scram-sha-256' >data/pg_hba.conf");
    server.start();
    server.admin("postgres").execute(&format!(
        "create user boss superuser password 'secret'; {}",
        suite_of("assert current_database() like 'utgrid%';")
    ));
    server.shell("umask 077; echo '*:*:postgres:boss:secret' >passwords");
    Workspace::new()
        .with("UTGRID_CONNECT", &server.url("boss", "postgres"))
        .with("PGPASSFILE", server.path("passwords").to_str().unwrap())
        .run("--clones 2")
        .exits(0)
        .never_says("pg_dump");
    assert_eq!(copies(&server.admin("postgres")), [""; 0]);
}

#[test]
fn only_the_copies_of_a_killed_run_are_dropped_later() {
    let server = server_with(
        "assert current_setting('app.act') <> 'fail'; if current_setting('app.act') = 'wait' then perform pg_sleep(600); end if;",
    );
    let admin = server.admin("postgres");
    let acting =
        |act: &str| workspace(&server, "keeper").with("PGOPTIONS", &format!("-c app.act={act}"));
    let waiting = "pg_stat_activity where wait_event = 'PgSleep'";

    acting("fail").run("--clones 1 --keep-clones").exits(1);
    let kept = copies(&admin).pop().unwrap();
    admin.execute(&format!(
        "create database {} owner keeper",
        kept.replace("_1_", "_2_")
    ));
    let (first, second) = (acting("wait"), acting("wait"));
    let _live = first.spawn("run --clones 1");
    wait_until("the first run has begun", || admin.count(waiting) == 1);
    let spared = copies(&admin);
    assert_eq!(spared.len(), 3);

    let killed = second.spawn("run --clones 1");
    wait_until("the second run has begun", || admin.count(waiting) == 2);
    drop(killed);
    wait_until("its sessions have gone", || {
        admin.count("pg_stat_activity where application_name like 'utgrid copies%'") == 1
            && admin.count(waiting) == 1
    });
    assert_eq!(copies(&admin).len(), 4);
    wait_until("a later run has dropped its copy", || {
        acting("pass").run("--clones 1").exits(0);
        copies(&admin).len() < 4
    });
    assert_eq!(copies(&admin), spared);
}
