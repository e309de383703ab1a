//! Reads the Test Anything Protocol that pgTAP's assertions return.

use utgrid_proto::Failure;

use crate::capture::{Capture, append_line};

#[derive(Default)]
pub struct TapReader {
    /// The last failure, which diagnostics may still follow.
    open: Option<Failure>,
    results: u32,
    planned: Option<u32>,
}

impl TapReader {
    pub fn read(&mut self, text: &str, capture: &mut Capture) {
        for line in text.lines().map(str::trim_start) {
            if let Some(comment) = line.strip_prefix('#') {
                let comment = comment.strip_prefix(' ').unwrap_or(comment);
                match &mut self.open {
                    _ if comment.starts_with("Failed test ")
                        || comment.starts_with("Failed (TODO) test ") => {}
                    Some(failure) => append_line(&mut failure.message, comment),
                    None => capture.print(comment),
                }
                continue;
            }
            self.close(capture);
            if let Some((passed, description)) = result(line) {
                self.results += 1;
                capture.assertions += 1;
                if !passed && is_todo(description) {
                    capture.warn(&format!("A failed assertion is excused: {description}"));
                } else if !passed {
                    self.open = Some(Failure {
                        description: description.to_owned(),
                        ..Failure::default()
                    });
                }
            } else if let Some(planned) = plan(line) {
                self.planned = Some(planned).filter(|&planned| planned > 0);
            } else if line.starts_with("Bail out!") {
                capture.fail_with(line.to_owned());
            } else {
                capture.print(line);
            }
        }
    }

    fn close(&mut self, capture: &mut Capture) {
        if let Some(mut failure) = self.open.take() {
            if failure.message.is_empty() {
                failure.message = "not ok".to_owned();
            }
            capture.fail(failure);
        }
    }

    /// A plan only counts for a function that ran to its end.
    pub fn finish(mut self, completed: bool, capture: &mut Capture) {
        self.close(capture);
        if let Some(planned) = self
            .planned
            .filter(|&planned| completed && planned != self.results)
        {
            capture.fail_with(format!(
                "The test planned {planned} assertions but made {}.",
                self.results
            ));
        }
    }
}

fn plan(line: &str) -> Option<u32> {
    line.strip_prefix("1..")?
        .split('#')
        .next()?
        .trim_end()
        .parse()
        .ok()
}

/// Whether an unescaped `#` is followed by the word TODO.
fn is_todo(description: &str) -> bool {
    let mut directives = description
        .match_indices('#')
        .filter(|&(at, _)| !description[..at].ends_with('\\'));
    directives.any(|(at, _)| {
        let word = description[at + 1..]
            .trim_start()
            .split(|c: char| !c.is_alphanumeric())
            .next();
        word.is_some_and(|word| word.eq_ignore_ascii_case("todo"))
    })
}

/// Whether it passed, and its description without the number, which depends on the session's history.
fn result(line: &str) -> Option<(bool, &str)> {
    let (passed, rest) = line
        .strip_prefix("not ok")
        .map(|rest| (false, rest))
        .or(line.strip_prefix("ok").map(|rest| (true, rest)))?;
    let description = rest
        .trim_start()
        .trim_start_matches(|c: char| c.is_ascii_digit())
        .trim_start();
    (!rest.starts_with(char::is_alphanumeric)).then(|| {
        (
            passed,
            description.strip_prefix("- ").unwrap_or(description),
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> utgrid_proto::Execution {
        let (mut reader, mut capture) = (TapReader::default(), Capture::default());
        reader.read(text, &mut capture);
        reader.finish(true, &mut capture);
        capture.finish()
    }

    #[test]
    fn a_failure_keeps_its_diagnostics_but_not_its_number() {
        let result = read(
            "ok 6 - fine\nnot ok 7 - sum\n# Failed test 7: \"sum\"\n#   have: 1\n#   want: 2\nokay then",
        );
        assert_eq!(
            (result.assertions, result.output.as_str()),
            (2, "okay then\n")
        );
        assert_eq!(
            (
                result.failures[0].description.as_str(),
                result.failures[0].message.as_str()
            ),
            ("sum", "  have: 1\n  want: 2")
        );
    }

    #[test]
    fn only_a_todo_excuses_a_failure() {
        assert_eq!(
            read("not ok 1 - later # TODO soon").warnings,
            ["A failed assertion is excused: later # TODO soon"]
        );
        assert!(read("not ok 1 # todo: soon\n1..1 ").failures.is_empty());
        for text in [
            "not ok",
            "  not ok 1 # SKIP",
            "not ok 1 - #todos",
            "not ok 1 - \\# TODO",
            "Bail out! no",
        ] {
            assert_eq!(read(text).failures.len(), 1, "{text}");
        }
    }

    #[test]
    fn a_plan_must_be_kept_exactly() {
        for text in [
            "1..2\nok 1",
            "1..2 # two\nok 1",
            "1..2 \nok 1",
            "ok 1\nok 2\n1..1",
        ] {
            assert_eq!(read(text).failures.len(), 1, "{text}");
        }
    }
}
