//! `%testcase` and `%testcasesource`.

use utgrid_shared::annotation::case::oracle::{Converted, Type};
use utgrid_shared::annotation::case::{Value, arguments};
use utgrid_shared::select::RunPath;

use crate::support::{check, marked_codes, select, spec, test_names};

const CASES: &str = r#"
    create package prices as
      --%suite

      --%test({a_kind} costs {2}, {not} less)
      --%testcase(["single", 1.50])
      --%tags(fast)
      --%testcase({"A_PRICE": null, "a_kind": "{2}"})
      procedure costs(a_kind in varchar2, /* net */ a_price number, a_day date := to_date('1', 'J'));

      --%test
      --%testcase([true])
      procedure costs_nothing(a_free boolean);
    end;"#;

#[test]
fn each_case_is_a_test_with_its_values_in_the_description() {
    check(
        CASES,
        r#"
        suite prices
          test costs[1] "single costs 1.50, {not} less" tags(fast)
          test costs[2] "{2} costs {2}, {not} less" tags(fast)
          test costs_nothing[1] "costs_nothing (true)""#,
    );
}

#[test]
fn a_path_selects_all_cases_or_one() {
    for (path, expected) in [
        ("prices.costs", "costs[1] costs[2]"),
        (":prices.costs", "costs[1] costs[2]"),
        ("prices.costs[2]", "costs[2]"),
        ("app:prices.costs[2]", "costs[2]"),
        ("prices.*thing", "costs_nothing[1]"),
        ("prices.costs[3]", ""),
    ] {
        assert_eq!(
            test_names(&select(CASES, path, "").tree),
            expected,
            "{path}"
        );
    }
    for path in [
        "prices[1]",
        "prices.costs[]",
        "prices.costs[1].x",
        "prices.costs[a]",
    ] {
        assert!(RunPath::parse(path).is_err(), "{path}");
    }
}

#[test]
fn a_case_that_does_not_fit_stays_a_test_and_says_why() {
    for (case, declaration, expected) in [
        ("([1,])", "t(a number)", "not JSON"),
        ("(1, 2)", "t(a number)", "not JSON"),
        ("", "t(a number)", "not JSON"),
        ("(1)", "t(a number)", "neither"),
        ("([1]) -- one", "t(a number)", "end the line"),
        ("([1, 2])", "t(a number)", "2 values for 1 parameter"),
        ("([1])", "t", "1 value for 0 parameters"),
        ("([])", "t(a number)", "no value for `a`"),
        (r#"({"b": 1})"#, "t(a number := 1)", "no parameter `b`"),
        (r#"({"a": 1, "A": 2})"#, "t(a number)", "twice"),
        (r#"(["x"])"#, "t(a number)", "`a` takes a number"),
        ("([1])", "t(a boolean)", "true or false"),
        ("([[1]])", "t(a varchar2)", "a string"),
        (r#"(["2026-02-30"])"#, "t(a date)", "a date"),
        (r#"(["15-03-26"])"#, "t(a date)", "a date"),
        ("([1])", "t(a in out number)", "OUT"),
        ("([1])", "t(a number); procedure t(a date)", "overloaded"),
    ] {
        let items = format!("--%test\n--%testcase{case}\nprocedure {declaration};");
        assert_eq!(marked_codes(&items), "bad-case!", "{case}");
        let package = spec(&format!("package shop as\n--%suite\n\n{items}"));
        let problem =
            arguments(package.nodes[1].details().test_case.as_ref().unwrap()).unwrap_err();
        assert!(problem.contains(expected), "{case}: {problem}");
    }
}

#[test]
fn what_only_utplsql_can_run_is_named() {
    for (items, expected) in [
        (
            "--%test\n--%testcasesource(f)\nprocedure t(a number);",
            "needs-utplsql",
        ),
        (
            "--%test\n--%testcase([{\"id\": 1}])\nprocedure t(a room_t);",
            "needs-utplsql",
        ),
        ("pragma serially_reusable;", "needs-utplsql"),
        (
            "--%test\n--%testcase([1])\nprocedure t(a rooms.id%type);",
            "",
        ),
        ("--%testcase([1])\nprocedure t(a number);", "misplaced!"),
        (
            "--%testcase([1])\n-- why\n--%test\nprocedure t(a number := 2);",
            "detached!",
        ),
    ] {
        assert_eq!(marked_codes(items), expected, "{items}");
    }
}

#[test]
fn values_lose_no_digit_and_need_no_locale() {
    let long = "12345678901234567890123456789.012345678";
    let package = spec(&format!(
        "package shop as\n--%suite\n\n--%test\n--%testcase([{long}])\nprocedure t(a number);"
    ));
    let passed = arguments(package.nodes[1].details().test_case.as_ref().unwrap()).unwrap();
    assert_eq!(
        Type::Number.convert(&passed[0].value),
        Ok(Converted::Number(long.replace('.', "") + "E-9"))
    );
    let moment = |kind: Type, text: &str| kind.convert(&Value::Text(text.to_owned())).unwrap();
    assert_eq!(
        moment(Type::Date, "2026-03-15T23:30:00.5-05:00"),
        Converted::Date("2026-03-15 23:30:00".into())
    );
    assert_eq!(
        moment(Type::ZonedTimestamp, "2026-03-15"),
        Converted::Timestamp("2026-03-15 00:00:00.000000000".into())
    );
    for (zone, offset) in [("Z", "+00:00"), (" -05:00", "-05:00"), ("+02:00", "+02:00")] {
        assert_eq!(
            moment(
                Type::ZonedTimestamp,
                &format!("2026-03-15T01:02:03.25{zone}")
            ),
            Converted::ZonedTimestamp(format!("2026-03-15 01:02:03.250000000 {offset}"))
        );
    }
}

#[test]
fn cases_that_would_fill_the_memory_are_refused() {
    let throws = format!("--%throws(a.{})\n", "e".repeat(3000)).repeat(100);
    let cases = "--%testcase([])\n".repeat(1000);
    assert_eq!(
        marked_codes(&format!("--%test\n{throws}{cases}procedure t;")),
        "over-limit!"
    );
}
