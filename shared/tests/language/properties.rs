//! Properties over generated input. The seed is fixed, so a failure repeats.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select as one_of;
use proptest::test_runner::RngSeed;
use utgrid_shared::select::{Selection, TagFilter};
use utgrid_shared::source::{CodePage, decode};

use crate::support::{catalog, everything, select, spec};

#[rustfmt::skip]
const SOURCE_PIECES: &[&str] = &[
    "\n", "\n", "\n\n", "\r\n", " ", "\t", ";", "/", "\n/\n", "(", ")", ",", ".", "'", "\"", "q'[", "]'", "q'", "/*", "*/",
    "--", "%", "é", "本", "&", "$$", "$a$", " as ", "\n--%suite", "\n--%test", "\n--%context", "\n--%endcontext",
    "\n--%name(", "\n--%tags(", "\n--%suitepath(", "\n--%beforeall", "\n--%testcase([1,", "\n--%throws", "\nprocedure p", "\nprocedure ",
    "\ncreate package q", " body ", "\ncomment on schema s is ", "\nprompt ", " $if ", " $then ", " $else ", " $end ",
];

/// Lines that declare nothing, however they look.
const FILLERS: &[&str] = &[
    "\n",
    "-- it's a note\n",
    "/* one\n--%test\nprocedure hidden; */\n",
    "c char(9) := 'a\n''b\n';\n",
    "c char(9) := q'{\n'é\n}';\n",
    "$if false\n$then\n--%test\nprocedure hidden;\n$end\n",
];

fn soup(pieces: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    let piece = prop_oneof![12 => one_of(pieces).prop_map(str::to_owned), 1 => any::<char>().prop_map(String::from)];
    vec(piece, 0..most).prop_map(|pieces| pieces.concat())
}

/// A bracketed expression over `aa`, `bb` and `cc`, with a bit for each set of tags that satisfies it.
fn tag_expression() -> impl Strategy<Value = (String, u8)> {
    let tags = [
        ("aa", 0xaa),
        ("bb", 0xcc),
        ("cc", 0xf0),
        ("any", 0xfe),
        ("none", 0x01),
    ];
    one_of(tags.map(|(tag, truth)| (tag.to_owned(), truth)).to_vec()).prop_recursive(
        4,
        16,
        2,
        |inner| {
            prop_oneof![
                inner
                    .clone()
                    .prop_map(|(text, truth): (String, u8)| (format!("!{text}"), !truth)),
                (inner.clone(), inner.clone())
                    .prop_map(|(a, b)| (format!("({} & {})", a.0, b.0), a.1 & b.1)),
                (inner.clone(), inner).prop_map(|(a, b)| (format!("({}|{})", a.0, b.0), a.1 | b.1)),
            ]
        },
    )
}

fn matches_by_backtracking(pattern: &[u8], text: &[u8]) -> bool {
    match pattern {
        [] => text.is_empty(),
        [b'*', rest @ ..] => {
            (0..=text.len()).any(|taken| matches_by_backtracking(rest, &text[taken..]))
        }
        [first, rest @ ..] => {
            text.first() == Some(first) && matches_by_backtracking(rest, &text[1..])
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(1403),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_specification_gives_lines_that_hold_what_they_name(text in soup(SOURCE_PIECES, 60)) {
        let source = format!("package shop as\n--%suite\n\n{text}");
        let lines: Vec<&str> = source.lines().collect();
        let package = spec(&source);
        for node in &package.nodes {
            let annotation = format!("%{}", node.kind().word());
            prop_assert!(lines[node.line as usize - 1].contains(&annotation));
        }
        for found in &package.diagnostics {
            prop_assert!(!found.excerpt.is_empty() && lines[found.line as usize - 1].starts_with(&found.excerpt));
        }
    }

    #[test]
    fn any_script_gives_a_tree_and_findings_on_its_own_lines(text in soup(SOURCE_PIECES, 80)) {
        let script = format!("create package p as\n--%suite\n\n{text}");
        let lines: Vec<&str> = script.lines().collect();
        for found in everything(catalog(&script)).diagnostics {
            prop_assert!(lines[found.line as usize - 1].contains(found.excerpt.trim()));
        }
    }

    #[test]
    fn tests_and_findings_keep_their_lines(preamble in 0..5usize, gaps in vec(vec(one_of(FILLERS), 0..4), 1..6)) {
        let mut script = format!("{}create package p as\n--%suite\n\n", "prompt it's\n".repeat(preamble));
        let mut expected = Vec::new();
        for (number, gap) in gaps.iter().enumerate() {
            script += &gap.concat();
            expected.push(script.lines().count() + 1);
            script += &format!("--%test(open\nprocedure t{number};\n");
        }
        let selected = select(&script, "", "");
        let in_file = selected.tree.tests().map(|id| selected.tree.node(id).line as usize + preamble);
        prop_assert_eq!(&in_file.collect::<Vec<_>>(), &expected);
        prop_assert_eq!(selected.diagnostics.iter().map(|found| found.line as usize).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn any_bytes_are_binary_or_text_with_line_feeds(bytes in vec(prop_oneof![any::<u8>(), Just(0), Just(13)], 0..12)) {
        prop_assert!(decode(bytes, CodePage::default()).is_none_or(|text| !text.contains(['\0', '\r'])));
    }

    #[test]
    fn any_path_is_refused_unknown_or_selects(path in soup(&["app", "a", "p", "t", ".", ".", ":", "*", "İ", " "], 7)) {
        match Selection::parse(std::slice::from_ref(&path), "") {
            Err(refusal) => prop_assert!(refusal.to_string().starts_with("Invalid path format")),
            Ok(selection) => {
                let script = "create package p as\n--%suite\n--%suitepath(a)\n\n--%test\nprocedure t;\nend;";
                let selected = selection.apply(catalog(script)).unwrap();
                prop_assert!(!selected.tree.is_empty() || !selected.unknown_paths.is_empty());
            }
        }
    }

    #[test]
    fn a_star_stands_for_any_run(pattern in vec(one_of(b"ab*"), 1..7), name in vec(one_of(b"ab"), 1..7)) {
        let script = format!("create package {} as\n--%suite\nend;", String::from_utf8_lossy(&name));
        let found = !select(&script, &String::from_utf8_lossy(&pattern), "").tree.is_empty();
        prop_assert_eq!(found, matches_by_backtracking(&pattern, &name));
    }

    #[test]
    fn any_tag_filter_is_refused_or_can_be_negated(text in soup(&["aa", "bb", "!", "&", "|", "(", ")", "-", ","], 9)) {
        match TagFilter::parse(&text) {
            Err(refusal) => prop_assert!(refusal.to_string().starts_with("Invalid tag expression")),
            Ok(Some(filter)) if !text.contains([',', '-']) => {
                let negated = TagFilter::parse(&format!("!({text})")).unwrap().unwrap();
                prop_assert_ne!(filter.accepts(&["aa"]), negated.accepts(&["aa"]));
            }
            Ok(_) => {}
        }
    }

    #[test]
    fn tag_expressions_follow_their_truth_tables((text, truth) in tag_expression()) {
        let filter = TagFilter::parse(&text).unwrap().unwrap();
        for set in 0..8 {
            let held = ["aa", "bb", "cc"].into_iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1);
            let tags: Vec<&str> = held.map(|(_, tag)| tag).collect();
            prop_assert_eq!(filter.accepts(&tags), truth >> set & 1 == 1);
        }
    }
}
