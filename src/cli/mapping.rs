//! utPLSQL-cli's mappings from files to database objects.

use std::collections::HashMap;
use std::path::PathBuf;

use clap::{ArgMatches, Args};
use regex::RegexBuilder;
use utgrid_proto::FileMapping;
use walkdir::WalkDir;

use crate::exit::{Result, usage};

/// `[owner.]name.ext`, with the parts in groups 2, 4 and 6.
const DEFAULT_PATTERN: &str = r"/(((\w|[$#])+)\.)?((\w|[$#])+)\.(\w{3})$";
const DEFAULT_TYPES: &str =
    "pkb=PACKAGE BODY/bdy=PACKAGE BODY/tpb=TYPE BODY/prc=PROCEDURE/fnc=FUNCTION/trg=TRIGGER";

#[derive(Debug, Args)]
#[command(next_help_heading = "File mappings (the last six apply to the preceding path)")]
pub struct MappingArgs {
    /// Folder of source files, for coverage
    #[arg(long = "source_path", alias = "source-path", value_name = "DIR")]
    source_path: Vec<PathBuf>,
    /// Folder of test files, for Sonar and GitHub
    #[arg(long = "test_path", alias = "test-path", value_name = "DIR")]
    test_path: Vec<PathBuf>,
    /// Schema of all its objects
    #[arg(long, value_name = "SCHEMA")]
    owner: Vec<String>,
    /// Pattern that finds owner, name and type in a file's path
    #[arg(long = "regex_expression", value_name = "REGEX")]
    regex_expression: Vec<String>,
    /// key=TYPE[/key=TYPE...], such as pkb=PACKAGE BODY
    #[arg(long = "type_mapping", value_name = "MAP")]
    type_mapping: Vec<String>,
    /// The pattern's group with the owner [default: 2]
    #[arg(long = "owner_subexpression", value_name = "N")]
    owner_subexpression: Vec<usize>,
    /// The pattern's group with the name [default: 4]
    #[arg(long = "name_subexpression", value_name = "N")]
    name_subexpression: Vec<usize>,
    /// The pattern's group with the type [default: 6]
    #[arg(long = "type_subexpression", value_name = "N")]
    type_subexpression: Vec<usize>,
}

/// A flag's values, each with its place on the command line.
pub fn placed<'a, T>(
    matches: &'a ArgMatches,
    id: &str,
    values: &'a [T],
) -> impl Iterator<Item = (usize, &'a T)> + use<'a, T> {
    matches.indices_of(id).into_iter().flatten().zip(values)
}

/// The flags between one path and the next.
struct Group<'a> {
    matches: &'a ArgMatches,
    places: std::ops::Range<usize>,
}

impl<'a> Group<'a> {
    fn value<T>(&self, id: &str, values: &'a [T]) -> Option<&'a T> {
        placed(self.matches, id, values)
            .filter(|(place, _)| self.places.contains(place))
            .map(|(_, value)| value)
            .last()
    }
}

impl MappingArgs {
    pub fn sources(&self, matches: &ArgMatches) -> Result<Vec<FileMapping>> {
        self.under(matches, "source_path", &self.source_path)
    }

    pub fn tests(&self, matches: &ArgMatches) -> Result<Vec<FileMapping>> {
        self.under(matches, "test_path", &self.test_path)
    }

    fn under(
        &self,
        matches: &ArgMatches,
        id: &str,
        folders: &[PathBuf],
    ) -> Result<Vec<FileMapping>> {
        let places = |id: &str| matches.indices_of(id).into_iter().flatten();
        let starts: Vec<usize> = places("source_path").chain(places("test_path")).collect();
        let options = [
            "owner",
            "regex_expression",
            "type_mapping",
            "owner_subexpression",
            "name_subexpression",
            "type_subexpression",
        ];
        if let Some(stray) = options
            .into_iter()
            .find(|option| places(option).any(|place| starts.iter().all(|&start| place < start)))
        {
            return Err(usage(format!(
                "-{stray} must come after the -source_path or -test_path that it applies to"
            )));
        }
        let mut mappings = Vec::new();
        for (start, folder) in placed(matches, id, folders) {
            let end = starts
                .iter()
                .copied()
                .filter(|&other| other > start)
                .min()
                .unwrap_or(usize::MAX);
            mappings.extend(self.map_folder(
                folder,
                &Group {
                    matches,
                    places: start..end,
                },
            )?);
        }
        Ok(mappings)
    }

    fn map_folder<'a>(&'a self, folder: &PathBuf, group: &Group<'a>) -> Result<Vec<FileMapping>> {
        if !folder.is_dir() {
            return Err(usage(format!("{} is not a directory.", folder.display())));
        }
        let pattern = group
            .value("regex_expression", &self.regex_expression)
            .map_or(DEFAULT_PATTERN, String::as_str);
        let pattern = RegexBuilder::new(pattern)
            .case_insensitive(true)
            .build()
            .map_err(|error| usage(format!("-regex_expression: {error}")))?;
        let types = types(
            group
                .value("type_mapping", &self.type_mapping)
                .map_or(DEFAULT_TYPES, String::as_str),
        )?;
        let owner_group = group
            .value("owner_subexpression", &self.owner_subexpression)
            .copied()
            .unwrap_or(2);
        let name_group = group
            .value("name_subexpression", &self.name_subexpression)
            .copied()
            .unwrap_or(4);
        let type_group = group
            .value("type_subexpression", &self.type_subexpression)
            .copied()
            .unwrap_or(6);

        let here = std::env::current_dir().unwrap_or_default();
        let mut mappings = Vec::new();
        for entry in WalkDir::new(folder).sort_by_file_name() {
            let path = entry
                .map_err(|error| usage(format!("cannot read {}: {error}", folder.display())))?
                .into_path();
            let file = path
                .strip_prefix(&here)
                .or(path.strip_prefix("."))
                .unwrap_or(&path)
                .to_string_lossy()
                .replace('\\', "/");
            let rooted = format!("/{file}");
            let Some(found) = pattern
                .captures(&file)
                .or_else(|| pattern.captures(&rooted))
                .filter(|_| path.is_file())
            else {
                continue;
            };
            let part = |group: usize| {
                found
                    .get(group)
                    .map(|part| part.as_str().to_uppercase())
                    .unwrap_or_default()
            };
            let Some(object_type) = types.get(&part(type_group)).cloned() else {
                continue;
            };
            let owner = group
                .value("owner", &self.owner)
                .map_or_else(|| part(owner_group), |owner| owner.to_uppercase());
            mappings.push(FileMapping {
                owner,
                name: part(name_group),
                object_type,
                file: file.clone(),
            });
        }
        if mappings.is_empty() {
            crate::terminal::remark(&format!(
                "warning: no file under {} maps to a database object; see -regex_expression and -type_mapping",
                folder.display()
            ));
        }
        Ok(mappings)
    }
}

/// Upper case on both sides.
fn types(mapping: &str) -> Result<HashMap<String, String>> {
    let pair = |entry: &str| {
        entry
            .split_once('=')
            .map(|(key, name)| (key.trim().to_uppercase(), name.trim().to_uppercase()))
    };
    mapping
        .split('/')
        .map(pair)
        .collect::<Option<_>>()
        .ok_or_else(|| usage("-type_mapping takes key=TYPE[/key=TYPE...], such as \"pkb=PACKAGE BODY/trg=TRIGGER\""))
}
