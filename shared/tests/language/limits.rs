//! The stated limits, and input built to be slow.

use std::time::{Duration, Instant};

use utgrid_shared::limits::{
    ANNOTATION_TEXT_BYTES, CONTEXT_DEPTH, DIAGNOSTICS_PER_PACKAGE, SOURCE_FILE_BYTES, SPEC_BYTES,
    SUITE_PATH_BYTES, TAG_EXPRESSION_DEPTH,
};
use utgrid_shared::select::Selection;
use utgrid_shared::source::{CodePage, parse_script, read};

use crate::support::{check, codes, select, spec};

fn suite(lines: &str) -> String {
    format!("create package p as\n--%suite\n{lines}\nend;")
}

fn nested(depth: usize) -> String {
    format!(
        "{}\n--%test\nprocedure t;\n{}",
        "--%context\n".repeat(depth),
        "--%endcontext\n".repeat(depth)
    )
}

#[test]
fn specification_size() {
    let of_size = |bytes: usize| spec(&format!("--%suite\n--{}", "x".repeat(bytes - 11)));
    assert_eq!(of_size(SPEC_BYTES).nodes.len(), 1);
    let refused = of_size(SPEC_BYTES + 1);
    assert_eq!(
        (refused.nodes.len(), &*codes(&refused.diagnostics)),
        (0, "1:over-limit")
    );
    assert_eq!(
        refused.diagnostics[0].message,
        "the specification is larger than 8 MiB"
    );
}

#[test]
fn file_size() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "-- text\n".repeat(1000)).unwrap();
    file.as_file().set_len(SOURCE_FILE_BYTES + 1).unwrap();
    let refusal = read(&[file.path().into()], CodePage::default())
        .unwrap_err()
        .to_string();
    assert!(
        refusal.ends_with("it is larger than 256 MiB; split it"),
        "{refusal}"
    );
}

#[test]
fn context_depth() {
    assert_eq!(
        select(&suite(&nested(CONTEXT_DEPTH)), "", "").tree.len(),
        CONTEXT_DEPTH + 2
    );
    let refusal = select(&suite(&nested(CONTEXT_DEPTH + 1)), "", "")
        .check_limits()
        .unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "fixture.sql:67: contexts are nested more than 64 deep; close contexts with `--%endcontext`"
    );
}

#[test]
fn suite_path_length() {
    let levels = "a.".repeat(SUITE_PATH_BYTES / 2 - 2);
    let deepest = select(
        &suite(&format!(
            "--%suitepath({levels}ab)\n{}",
            nested(CONTEXT_DEPTH)
        )),
        ":*.t",
        "",
    );
    assert_eq!(deepest.tree.tests().count(), 1);
    check(
        &suite(&format!("--%suitepath({levels}abc)")),
        "3: over-limit! the suite path is longer than 1000 bytes\n  fix: shorten `--%suitepath`",
    );
    assert!(Selection::parse(&["a".repeat(3 * SUITE_PATH_BYTES)], "").is_err());
}

#[test]
fn tag_expression_depth() {
    for (open, close) in [("(", ")"), ("!", "")] {
        let parse = |depth: usize| {
            Selection::parse(
                &[],
                &format!("{}aa{}", open.repeat(depth), close.repeat(depth)),
            )
        };
        assert!(parse(TAG_EXPRESSION_DEPTH).is_ok());
        for depth in [TAG_EXPRESSION_DEPTH + 1, 1_000_000] {
            let refusal = parse(depth).unwrap_err().to_string();
            assert!(
                refusal.ends_with("it is nested more than 64 deep") && refusal.len() < 300,
                "{refusal}"
            );
        }
    }
}

#[test]
fn long_text_is_cut_between_characters() {
    let package = spec(&format!("--%suite(a{})", "é".repeat(ANNOTATION_TEXT_BYTES)));
    assert_eq!(
        package.nodes[0].description.len(),
        ANNOTATION_TEXT_BYTES - 1
    );
}

#[test]
fn a_flood_of_warnings_does_not_hide_a_lost_test() {
    let flood = "--%unheard_of\n".repeat(3 * DIAGNOSTICS_PER_PACKAGE);
    let found = spec(&suite(&format!(
        "{flood}\n--%tset\nprocedure a;\n--%test\n\nprocedure b;"
    )))
    .diagnostics;
    assert_eq!(found.len(), DIAGNOSTICS_PER_PACKAGE + 2);
    assert_eq!(
        codes(&found[DIAGNOSTICS_PER_PACKAGE..]),
        "3004:W2 3006:detached-test"
    );
}

#[test]
fn a_huge_name_is_not_copied_into_every_finding() {
    let name = "N".repeat(20_000);
    let script = format!(
        "create package {name} as\n--%suite\n\n{}procedure {name};",
        "--%test\n".repeat(100)
    );
    let found = parse_script("fixture.sql", &script);
    let warnings = &found[0].package.nodes[0].details().warnings;
    assert_eq!(warnings.len(), 99);
    assert!(warnings[0].len() < 1000, "{}", warnings[0].len());
}

/// Each takes well under a second in linear time, and minutes in quadratic time.
#[test]
fn repetitive_input_is_read_in_linear_time() {
    let numbered = |piece: fn(usize) -> String| (0..60_000).map(piece).collect::<String>();
    for script in [
        numbered(|n| format!("select 1 as $t{n}$ ;")),
        numbered(|n| format!("comment on schema s is $t{n}$;")),
        suite(&numbered(|n| format!("--%test\nprocedure t{n};\n"))),
        suite(&numbered(|n| format!("--%context(c{n})\n--%endcontext\n"))),
        suite(&numbered(|_| "$if (((( $then q'[".to_owned())),
        format!(
            "create package p as\n{}",
            numbered(|n| format!("--%suit{n}x\n"))
        ),
    ] {
        let started = Instant::now();
        parse_script("fixture.sql", &script);
        assert!(
            started.elapsed() < Duration::from_secs(20),
            "{}",
            &script[..60]
        );
    }
}
