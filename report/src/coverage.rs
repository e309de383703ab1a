//! Merges utPLSQL's line-based coverage reports over clones, and writes them again.

use std::collections::BTreeMap;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use utgrid_proto::{Artifact, FileMapping};

use crate::format::Format;
use crate::format::xml::Xml;
use crate::run::Report;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Line {
    hits: u64,
    branches: u32,
    covered_branches: u32,
}

type Lines = BTreeMap<u32, Line>;

/// By utPLSQL's name for an object, such as `package body app.rooms`, or by file once mapped.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    files: BTreeMap<String, (String, Lines)>,
}

fn covered(lines: &Lines) -> usize {
    lines.values().filter(|line| line.hits > 0).count()
}

fn attribute(element: &BytesStart<'_>, name: &str) -> String {
    let found = element.try_get_attribute(name).ok().flatten();
    found
        .and_then(|found| {
            quick_xml::escape::unescape(&found.value)
                .ok()
                .map(|text| text.into_owned())
        })
        .unwrap_or_default()
}

impl Coverage {
    /// Reads one database's Sonar and Cobertura reports: the first has the branches, the second the hits.
    pub fn read(documents: &[Artifact]) -> Result<Self, String> {
        let mut coverage = Coverage::default();
        for document in documents
            .iter()
            .filter(|document| document.name != Format::CoverageHtml.name())
        {
            coverage
                .read_document(&document.text)
                .map_err(|error| format!("{} is not XML: {error}", document.name))?;
        }
        Ok(coverage)
    }

    fn read_document(&mut self, text: &str) -> Result<(), quick_xml::Error> {
        let mut reader = Reader::from_str(text);
        let mut file = String::new();
        loop {
            let element = match reader.read_event()? {
                Event::Start(element) | Event::Empty(element) => element,
                Event::Eof => return Ok(()),
                _ => continue,
            };
            let number = |name: &str| attribute(&element, name).parse::<u32>().unwrap_or(0);
            let (at, seen) = match element.name().as_ref() {
                name @ ("file" | "class") => {
                    file = attribute(&element, if name == "file" { "path" } else { "filename" });
                    continue;
                }
                "line" => (
                    number("number"),
                    Line {
                        hits: attribute(&element, "hits").parse().unwrap_or(0),
                        ..Line::default()
                    },
                ),
                "lineToCover" => {
                    let hits = u64::from(attribute(&element, "covered") == "true");
                    (
                        number("lineNumber"),
                        Line {
                            hits,
                            branches: number("branchesToCover"),
                            covered_branches: number("coveredBranches"),
                        },
                    )
                }
                _ => continue,
            };
            let object = || {
                (
                    file.rsplit('.').next().unwrap_or_default().to_uppercase(),
                    Lines::new(),
                )
            };
            let line = self
                .files
                .entry(file.clone())
                .or_insert_with(object)
                .1
                .entry(at)
                .or_default();
            *line = Line {
                hits: line.hits.max(seen.hits),
                ..line.with_branches_of(seen)
            };
        }
    }

    pub fn merge(&mut self, other: Coverage) {
        for (file, (name, theirs)) in other.files {
            let ours = &mut self.files.entry(file).or_insert((name, Lines::new())).1;
            // For code that never ran, utPLSQL lists every line, not only the executable ones.
            if covered(ours) == 0 {
                *ours = theirs;
            } else if covered(&theirs) > 0 {
                for (at, seen) in theirs {
                    let line = ours.entry(at).or_default();
                    *line = Line {
                        hits: line.hits + seen.hits,
                        ..line.with_branches_of(seen)
                    };
                }
            }
        }
    }

    /// Keeps only the mapped objects, under the names of their files.
    pub fn map_to_files(&mut self, mappings: &[FileMapping], own_schema: &str) {
        let file_of = |mapping: &FileMapping| {
            let owner = if mapping.owner.is_empty() {
                own_schema
            } else {
                &mapping.owner
            };
            let object = format!("{} {owner}.{}", mapping.object_type, mapping.name).to_lowercase();
            Some((mapping.file.clone(), self.files.get(&object)?.clone()))
        };
        if !mappings.is_empty() {
            self.files = mappings.iter().filter_map(file_of).collect();
        }
    }

    pub fn covered_lines(&self) -> usize {
        self.files.values().map(|(_, lines)| covered(lines)).sum()
    }

    /// Those that could have been covered.
    pub fn lines(&self) -> usize {
        self.files.values().map(|(_, lines)| lines.len()).sum()
    }

    pub fn to_sonar(&self) -> String {
        let mut xml = Xml::new();
        xml.open("coverage", &[("version", "1")]);
        for (file, (_, lines)) in &self.files {
            xml.open("file", &[("path", file)]);
            for (at, line) in lines {
                let values = [
                    at.to_string(),
                    (line.hits > 0).to_string(),
                    line.branches.to_string(),
                    line.covered_branches.to_string(),
                ];
                let names = [
                    "lineNumber",
                    "covered",
                    "branchesToCover",
                    "coveredBranches",
                ];
                let attributes: Vec<_> = names
                    .into_iter()
                    .zip(values.iter().map(String::as_str))
                    .collect();
                xml.leaf(
                    "lineToCover",
                    &attributes[..if line.branches > 0 { 4 } else { 2 }],
                    "",
                );
            }
            xml.close();
        }
        xml.finish()
    }

    /// `at` is the time of the report, in microseconds.
    pub fn to_cobertura(&self, at: u64) -> String {
        let rate =
            |covered: usize, total: usize| format!("{:.6}", covered as f64 / total.max(1) as f64);
        let total = self.lines();
        let mut xml = Xml::new();
        xml.open(
            "coverage",
            &[
                ("line-rate", &rate(self.covered_lines(), total)),
                ("branch-rate", "0.0"),
                ("lines-covered", &self.covered_lines().to_string()),
                ("lines-valid", &total.to_string()),
                ("branches-covered", "0"),
                ("branches-valid", "0"),
                ("complexity", "0"),
                ("version", "1"),
                ("timestamp", &(at / 1_000_000).to_string()),
            ],
        );
        xml.open("sources", &[]);
        for file in self.files.keys() {
            xml.optional("source", file);
        }
        xml.close();
        xml.open("packages", &[]);
        for (file, (name, lines)) in &self.files {
            let line_rate = rate(covered(lines), lines.len());
            let figures = [
                ("name", name.as_str()),
                ("line-rate", &line_rate),
                ("branch-rate", "0.0"),
                ("complexity", "0.0"),
            ];
            xml.open("package", &figures);
            xml.open("classes", &[]);
            xml.open("class", &[&figures[..], &[("filename", file)]].concat());
            xml.leaf("methods", &[], "");
            xml.open("lines", &[]);
            for (at, line) in lines {
                line.write_cobertura(&mut xml, *at);
            }
            for _ in ["lines", "class", "classes", "package"] {
                xml.close();
            }
        }
        xml.finish()
    }
}

impl Line {
    /// The reports do not say which branches ran, so the larger count is a lower bound.
    fn with_branches_of(self, other: Line) -> Line {
        Line {
            branches: self.branches.max(other.branches),
            covered_branches: self.covered_branches.max(other.covered_branches),
            ..self
        }
    }

    fn write_cobertura(&self, xml: &mut Xml, at: u32) {
        let Line {
            hits,
            branches,
            covered_branches,
        } = *self;
        let is_partial = hits > 0 && covered_branches < branches;
        let condition = format!(
            "{}% ({covered_branches}/{branches})",
            u64::from(covered_branches) * 100 / u64::from(branches.max(1))
        );
        let attributes = [
            ("number", &*at.to_string()),
            ("hits", &hits.to_string()),
            ("branch", &is_partial.to_string()),
            ("condition-coverage", &condition),
        ];
        xml.leaf("line", &attributes[..if is_partial { 4 } else { 3 }], "");
    }
}

/// The document that the run keeps for a coverage format: that of the first target that has one.
pub fn stored(report: &Report, format: Format) -> String {
    report
        .targets
        .iter()
        .find_map(|target| target.artifacts.get(format.name()))
        .cloned()
        .unwrap_or_default()
}
