//! Files and folders: encodings, line ends, and what is passed over.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use utgrid_shared::select::Selection;
use utgrid_shared::source::{CodePage, read};

use crate::support::{everything, printed, same, test_names};

const SCRIPT: &str = "prompt Café\ncreate package loans as\n\t--%suite(Prêts à 5 €)\n\t--%tags\n\n\
                      \t--%test\n\tprocedure lends;\nend;\n/\n";
const LISTING: &str = r#"
    suite loans "Prêts à 5 €"
      test lends
    4: W9? "--%tags" annotation requires a tag value populated. Annotation ignored.
      fix: name the tags, as in `--%tags(fast, billing)`"#;

fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

/// The listing of `names` inside `folder`, or the refusal, without the folder's own path.
fn listing(folder: &TempDir, names: &[&str], code_page: CodePage) -> String {
    let paths: Vec<_> = names.iter().map(|name| folder.path().join(name)).collect();
    let text = read(&paths, code_page).map_or_else(
        |error| error.to_string(),
        |found| printed(&everything(found)),
    );
    text.replace(&folder.path().join("").display().to_string(), "")
}

#[track_caller]
fn check(files: &[(&str, &[u8])], expected: &str) {
    same(
        &listing(&folder(files), &[""], CodePage::default()),
        expected,
    );
}

fn suite(name: &str) -> Vec<u8> {
    format!("create package {name} as\n--%suite\nend;\n/\n").into_bytes()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_are_recognised() {
    let marked = format!("\u{feff}{SCRIPT}");
    let windows_1252 = SCRIPT
        .chars()
        .map(|c| if c == '€' { 0x80 } else { c as u8 })
        .collect();
    for bytes in [
        SCRIPT.into(),
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(SCRIPT, u16::to_le_bytes),
        utf16(SCRIPT, u16::to_be_bytes),
        windows_1252,
    ] {
        check(&[("loans.sql", &bytes)], LISTING);
    }
}

#[test]
fn line_ends_and_padding_make_no_difference() {
    for end in ["\r\n", "\r", "\r\r\n", " \t\n"] {
        check(
            &[("loans.sql", SCRIPT.replace('\n', end).as_bytes())],
            LISTING,
        );
    }
    for padding in ["\u{1a}", "\0\0\0"] {
        check(
            &[("loans.sql", format!("{SCRIPT}{padding}").as_bytes())],
            LISTING,
        );
    }
}

#[test]
fn a_stray_byte_spoils_neither_the_file_nor_its_other_letters() {
    for stray in [b"-- \x92\n", b"-- \0\n"] {
        check(
            &[("loans.sql", &[SCRIPT.as_bytes(), stray].concat())],
            LISTING,
        );
    }
}

#[test]
fn joined_files_keep_their_marks_in_the_middle() {
    let mark = "\u{feff}".as_bytes();
    check(
        &[("all.sql", &[mark, &suite("a"), mark, &suite("b")].concat())],
        "suite a\nsuite b",
    );
}

#[test]
fn a_named_code_page_applies_only_to_what_is_not_unicode() {
    let files = folder(&[
        (
            "a.sql",
            b"create package a as\n--%suite(\xca\xed\xe8\xe3\xe8)\nend;",
        ),
        (
            "b.sql",
            "create package b as\n--%suite(Книги)\nend;".as_bytes(),
        ),
    ]);
    same(
        &listing(&files, &[""], "Windows-1251".parse().unwrap()),
        "suite a \"Книги\"\nsuite b \"Книги\"",
    );
    assert!(
        "klingon"
            .parse::<CodePage>()
            .unwrap_err()
            .starts_with("`klingon` is not an encoding")
    );
}

#[test]
fn a_folder_gives_its_source_files_only() {
    check(
        &[
            ("A.PKS", &suite("a")),
            ("deep/er/b.Sql", &suite("b")),
            ("with space/c.pck", &suite("c")),
            ("notes.md", &suite("in_a_note")),
            ("a.pks.bak", &suite("a")),
            (".git/d.sql", &suite("hidden")),
            ("empty.sql", b""),
            ("tables.sql", b"create table t (a number);"),
            ("dump.sql", b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xff\xfe\x01"),
        ],
        "suite a\nsuite b\nsuite c",
    );
}

#[test]
fn a_named_file_is_read_whatever_it_is_called_or_refused_with_the_cause() {
    let files = folder(&[("a.txt", &suite("a")), ("logo.png", b"\x89PNG\0\0\0\rIHDR")]);
    same(&listing(&files, &["a.txt"], CodePage::default()), "suite a");
    same(
        &listing(&files, &["logo.png"], CodePage::default()),
        "cannot read logo.png: it is not a text file",
    );
    assert!(listing(&files, &["gone"], CodePage::default()).starts_with("cannot read gone: "));
}

#[test]
fn a_package_defined_twice_is_reported_with_both_places() {
    let second = b"\n\ncreate package \"A\" as\n--%suite(Second)\nend;";
    let files = folder(&[("one.sql", &suite("a")), ("two.sql", second)]);
    same(
        &listing(&files, &[""], CodePage::default()),
        r#"
        suite a "Second"
        3: defined-twice! package `a` is defined at one.sql:1 and again at two.sql:3; only the second counts
          fix: remove or rename one of them"#,
    );
    assert_eq!(
        read(&[files.path().into()], CodePage::default())
            .unwrap()
            .diagnostics[0]
            .excerpt,
        "package \"A\" as"
    );
}

#[test]
fn a_file_reached_twice_counts_once() {
    let files = folder(&[("tests/a.sql", &suite("a"))]);
    same(
        &listing(
            &files,
            &["tests", "", "tests/../tests/a.sql"],
            CodePage::default(),
        ),
        "suite a",
    );
}

#[cfg(unix)]
#[test]
fn links_neither_repeat_a_package_nor_stop_the_walk() {
    let files = folder(&[("tests/a.sql", &suite("a"))]);
    for (target, link) in [
        ("tests", "current"),
        ("..", "tests/loop"),
        ("gone", "dangling"),
    ] {
        std::os::unix::fs::symlink(target, files.path().join(link)).unwrap();
    }
    same(&listing(&files, &[""], CodePage::default()), "suite a");
}

#[test]
fn one_owner_is_one_schema_and_several_stay_apart() {
    check(
        &[("a.sql", &suite("lib.a")), ("b.sql", &suite("b"))],
        "suite a\nsuite b",
    );
    check(
        &[("a.sql", &suite("lib.a")), ("b.sql", &suite("old.a"))],
        "suite a owner(LIB)\nsuite a owner(OLD)",
    );
}

#[test]
fn a_path_without_a_schema_looks_in_all_of_them() {
    let package = |owner: &str| {
        format!("create package {owner}.a as\n--%suite\n\n--%test\nprocedure in_{owner};\n/\n")
    };
    let files = folder(&[("a.sql", ["lib", "old"].map(package).concat().as_bytes())]);
    let tests = |folder: &Path, path: &str| {
        let found = read(&[folder.into()], CodePage::default()).unwrap();
        test_names(
            &Selection::parse(&[path.to_owned()], "")
                .unwrap()
                .apply(found)
                .unwrap()
                .tree,
        )
    };
    assert_eq!(
        [tests(files.path(), "a"), tests(files.path(), "old.a")],
        ["in_lib in_old", "in_old"]
    );
}
