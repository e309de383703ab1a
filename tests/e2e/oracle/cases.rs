//! `%throws` in all its forms, and `%testcase`, through the Oracle driver.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::process::Workspace;

/// Each test is its annotations, its heading and its body.
fn package(name: &str, declarations: &str, tests: &[(&str, &str, &str)]) -> String {
    let mut spec = format!("create package {name} as\n--%suite\n\n{declarations}\n");
    let mut body = format!("create package body {name} as\n");
    for (annotations, heading, statements) in tests {
        spec += &format!("\n--%test\n{annotations}\nprocedure {heading};\n");
        body += &format!("procedure {heading} is\nbegin\n{statements};\nend;\n");
    }
    format!("{spec}end;\n/\n{body}end;\n/\n")
}

#[test]
fn throws_takes_local_names_and_exceptions_without_a_number() {
    let raises = "raise_application_error(-20001, 'no')";
    let throwing = package(
        "throwing",
        "e_local exception;\ne_other exception;\nc_local constant integer := -20001;\n\
         e_numbered exception; pragma exception_init(e_numbered, -20001);",
        &[
            ("--%throws(e_local)", "local", "raise e_local"),
            ("--%throws(e_local)", "nothing", "null"),
            ("--%throws(e_local)", "another", "raise e_other"),
            ("--%throws(e_local)", "a_number", raises),
            (
                "--%throws(-1, e_other, E_LOCAL, throwing.e_local)",
                "listed",
                "raise e_local",
            ),
            ("--%throws(c_local)", "by_constant", raises),
            ("--%throws(e_numbered)", "numbered", raises),
            ("--%throws(errs.e_plain)", "elsewhere", "raise errs.e_plain"),
            (
                "--%throws(app.errs.e_plain)",
                "qualified",
                "raise errs.e_plain",
            ),
            ("--%throws(errs.e_gone)", "unknown", "null"),
            ("--%throws(others)", "anything", raises),
            ("--%throws(others)", "not_anything", "null"),
            (
                "--%throws(c_local - 1)",
                "a_sum",
                "raise_application_error(-20002, 'no')",
            ),
            (
                "--%throws(errs.g_code)",
                "by_variable",
                "errs.g_code := -20002; raise_application_error(-20001, 'no')",
            ),
            ("--%throws(errs.g_code)", "changed", raises),
            ("--%throws(-1 * 20001)", "a_product", "null"),
            ("--%throws(errs.code_of('room'))", "a_call", "null"),
            ("--%throws('-20001')", "a_text", "null"),
        ],
    );
    let database = Database::standin_with(
        &format!(
            "create package errs as e_plain exception; g_code integer := -20001; end;\n/\n{throwing}"
        ),
        "",
    );
    let run = Workspace::on(&database).run("").exits(1);
    assert_eq!(
        run.pairs("tests", &["name", "status"]),
        "local=passed nothing=failed another=failed a_number=failed listed=passed by_constant=passed \
         numbered=passed elsewhere=passed qualified=passed unknown=passed \
         anything=passed not_anything=failed a_sum=passed by_variable=passed changed=failed \
         a_product=errored a_call=errored a_text=errored"
    );
    assert_has(&run.problem("throwing.a_call"), "--runner utplsql");
    assert_has(
        &run.problem("throwing.nothing"),
        "(throwing.e_local) but nothing was raised",
    );
    assert_has(
        &run.test("throwing.unknown")["warnings"].to_string(),
        "Parameter ignored",
    );
    let strict = |test: &str| Workspace::on(&database).run(&format!("--strict -p throwing.{test}"));
    strict("local").exits(0);
    strict("unknown").exits(1);
}

#[test]
fn each_case_is_a_test_and_its_values_are_binds() {
    let shows = "dbms_output.put_line(a_text || '|' || a_number || '|' || to_char(a_day, 'YYYY-MM-DD HH24:MI'))";
    let cases = package(
        "cases",
        "",
        &[
            (
                "--%testcase([1, 2])\n--%testcase([2, 5])\n--%testcase([3])\n--%testcase({\"A_TWICE\": 8, \"a_number\": \"4\"})",
                "doubles(a_number number, a_twice number)",
                "insert into things values (1); ut.expect(a_number * 2).to_equal(a_twice)",
            ),
            (
                r#"--%testcase(["it's ü'); drop table things; --", -0.25, "2026-03-15T14:30:00+02:00"])
                   --%testcase([7, null])"#,
                "shows(a_text varchar2, a_number number, a_day date default null)",
                shows,
            ),
            (
                r#"--%testcase([true, "2026-03-15T14:30:00.5", "2026-03-15T12:00:00+02:00", "2026-03-15T10:00:00Z"])"#,
                "moments(a_flag boolean, a_local timestamp, a_zoned timestamp with time zone, a_same timestamp with time zone)",
                "ut.expect(a_flag and a_zoned = a_same).to_be_true; dbms_output.put_line(to_char(a_local, 'HH24:MI:SS'))",
            ),
            (
                "--%testcase([\"2026-03-15\"])\n--%testcase([\"March\"])",
                "anchored(a_day days.due%type)",
                "dbms_output.put_line(to_char(a_day, 'MM'))",
            ),
            (
                "--%testcasesource(more)",
                "sourced(a_number number)",
                "null",
            ),
        ],
    );
    let database = Database::standin_with(&format!("create table days (due date);\n{cases}"), "");
    let workspace = Workspace::on(&database);
    let run = workspace.run("").exits(1);
    assert_eq!(
        run.pairs("tests", &["name", "status"]),
        "doubles[1]=passed doubles[2]=failed doubles[3]=errored doubles[4]=passed shows[1]=passed shows[2]=passed \
         moments[1]=passed anchored[1]=passed anchored[2]=errored sourced=errored"
    );
    assert_has(&run.problem("cases.doubles[3]"), "no value for `a_twice`");
    assert_has(&run.problem("cases.anchored[2]"), "takes a date");
    assert_has(&run.problem("cases.sourced"), "--runner utplsql");
    let output = |name: &str| {
        run.test(&format!("cases.{name}"))["output"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    assert_has(&output("shows[1]"), "it's ü'); drop table things; --|");
    assert_has(&output("shows[1]"), ".25|2026-03-15 14:30\n");
    assert_eq!(
        ["shows[2]", "moments[1]", "anchored[1]"].map(output),
        ["7||\n", "14:30:00\n", "03\n"]
    );
    assert!(
        database
            .statements()
            .iter()
            .all(|sql| !sql.contains("drop table things"))
    );
    assert_eq!(database.count("things"), 0);

    assert_eq!(
        workspace.run("-p cases.doubles[2]").exits(1).outcomes(),
        "cases.doubles[2]=failed"
    );
    workspace
        .utgrid("lint")
        .exits(1)
        .says("bad-case")
        .says("needs-utplsql");
    workspace
        .utgrid("doctor")
        .says("utPLSQL's own is needed for cases");
}
