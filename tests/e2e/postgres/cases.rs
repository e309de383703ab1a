//! `%testcase`.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::process::Workspace;

const SPECIFICATION: &str = r#"
    --%test
    --%testcase([12345678901234567890.10, "it's \\ $1 é'); drop schema s; --", true, "2024-02-01"])
    --%testcase({"DAY": "2024-02-01", "n": null, "Word": "", "at": "2024-02-01T23:30:00+02:00"})
    --%testcase({"n": 1, "word": "a", "data": {"k": [1]}})
    procedure shows;

    --%test
    --%testcase([2, 4])
    --%testcase([2, 5])
    function doubles;

    --%test
    --%throws(invalid_text_representation, not_null_violation, undefined_function, 22021)
    --%testcase(["x"])
    --%testcase([1.5])
    --%testcase([null])
    --%testcase([1, 2])
    --%testcase({"other": 1})
    --%testcase(["\u0000"])
    --%testcase([1])
    procedure raises;

    --%test
    --%rollback(manual)
    --%testcase([7])
    procedure commits;
"#;

const ROUTINES: &str = "
    create table things (id int);
    create domain required as int not null;
    create procedure s.shows(n numeric, word char(1), flag bool = false, day date = null, at timestamptz = null, data jsonb = null)
        language plpgsql as $$ begin
            raise notice '%', concat_ws('|', n, word, flag, to_char(day, 'MM'), at at time zone 'UTC', data); end $$;
    create function s.doubles() returns bool language sql as 'select true';
    create function s.doubles(a int, out passed bool, b int) language sql as 'select a * 2 = b';
    create procedure s.raises(n required) language plpgsql as $$ begin raise invalid_text_representation; end $$;
    create procedure s.commits(n int) language plpgsql as $$ begin insert into things values (n); commit; end $$";

#[test]
fn each_case_gets_its_values_as_they_were_written() {
    let database = Database::empty_postgres();
    database.execute(&format!("create schema s; {ROUTINES}"));
    for mode in ["", "--%rollback(manual)"] {
        database.execute(&format!(
            "truncate things; comment on schema s is $spec$\n--%suite\n{mode}\n{SPECIFICATION}$spec$"
        ));
        let run = Workspace::on(&database).run("").exits(1);
        assert_eq!(
            run.pairs("tests", &["status"]),
            "passed passed passed passed failed errored errored errored errored errored errored passed passed"
        );
        for (case, shown) in [
            (
                1,
                "12345678901234567890.10|it's \\ $1 é'); drop schema s; --|t|02\n",
            ),
            (2, "|f|02|2024-02-01 21:30:00\n"),
            (3, "1|a|f|{\"k\": [1]}\n"),
        ] {
            assert_eq!(run.test(&format!("s.shows[{case}]"))["output"], shown);
        }
        assert_has(&run.problem("s.raises[1]"), "invalid input syntax");
        assert_has(&run.problem("s.raises[5]"), "has no parameter other");
        assert_eq!(database.column("select id from things"), ["7"]);
    }
}
