//! Finds the scripts that the arguments name, in pg_prove's order.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use utgrid_agent::script_digest;
use utgrid_proto::Script;
use walkdir::WalkDir;

use super::transaction;
use crate::cli::prove::PgProveArgs;
use crate::exit::{Failure, Result, usage};

fn unreadable(path: &Path, error: impl std::fmt::Display) -> Failure {
    usage(format!("cannot read {}: {error}", path.display()))
}

pub fn find(args: &PgProveArgs) -> Result<Vec<PathBuf>> {
    let mut named: Vec<PathBuf> = args.scripts.clone();
    if named.is_empty() && args.recurse {
        named.push(".".into());
    } else if named.is_empty() {
        if !Path::new("t").is_dir() {
            return Err(usage("no script was named, and there is no folder `t`"));
        }
        named.push("t".into());
    }
    if named.iter().any(|name| name.as_os_str() == "-") {
        named.retain(|name| name.as_os_str() != "-");
        let input = std::io::read_to_string(std::io::stdin()).map_err(usage)?;
        named.extend(
            input
                .lines()
                .filter(|line| !line.is_empty())
                .map(PathBuf::from),
        );
    }
    let mut files = Vec::new();
    for name in named {
        let metadata = name.metadata().map_err(|error| unreadable(&name, error))?;
        if metadata.is_dir() {
            files.extend(in_folder(&name, args)?);
        } else if metadata.is_file() {
            files.push(name);
        } else {
            return Err(unreadable(&name, "it is not a plain file"));
        }
    }
    Ok(files)
}

fn in_folder(folder: &Path, args: &PgProveArgs) -> Result<Vec<PathBuf>> {
    let is_script = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        // Without -r, pg_prove uses a pattern, which passes over hidden files.
        (args.recurse || !name.starts_with('.')) && args.ext.iter().any(|ext| name.ends_with(ext))
    };
    let depth = if args.recurse { usize::MAX } else { 1 };
    let mut files = Vec::new();
    for entry in WalkDir::new(folder).max_depth(depth).follow_links(true) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && is_script(entry.path()) => {
                files.push(entry.into_path());
            }
            Ok(_) => {}
            Err(error) => {
                let path = error.path().unwrap_or(folder);
                // A link that leads in a circle, or nowhere, hides no script unless it is named like one.
                let is_harmless =
                    error.loop_ancestor().is_some() || !(path.exists() || is_script(path));
                if !is_harmless {
                    return Err(unreadable(path, &error));
                }
            }
        }
    }
    files.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(files)
}

/// The scripts, and the folder that their paths count from: the working folder, or the nearest one
/// above it that holds them all. A file that was named twice runs once.
pub fn read(files: &[PathBuf], working_folder: &Path) -> Result<(Vec<Script>, PathBuf)> {
    let mut whole_paths = Vec::new();
    for file in files {
        whole_paths
            .push(whole_path(file, working_folder).map_err(|error| unreadable(file, error))?);
    }
    let holds_all = |folder: &&Path| whole_paths.iter().all(|path| path.starts_with(folder));
    let top = (working_folder.ancestors().find(holds_all))
        .ok_or_else(|| usage("the scripts must be on the drive of the working folder"))?;
    let mut seen = HashSet::new();
    let mut scripts = Vec::new();
    for file in whole_paths.iter().filter(|&file| seen.insert(file)) {
        let parts = file.strip_prefix(top).unwrap_or(file).iter();
        let parts: Option<Vec<&str>> = parts.map(|part| part.to_str()).collect();
        let content = std::fs::read(file).map_err(|error| unreadable(file, error))?;
        scripts.push(Script {
            path: parts
                .ok_or_else(|| unreadable(file, "its name is not UTF-8"))?
                .join("/"),
            digest: script_digest(&content),
            commits: !transaction::is_rolled_back(&content, file),
            run_tests: None,
        });
    }
    Ok((scripts, top.to_owned()))
}

/// An absolute path without `..`. Links stay, so that a script is known by the name that it was given.
fn whole_path(file: &Path, working_folder: &Path) -> std::io::Result<PathBuf> {
    let mut whole = working_folder.to_owned();
    for part in file.components() {
        match part {
            Component::CurDir => {}
            // Windows resolves it by the text alone, and its canonical paths have a prefix of their own.
            Component::ParentDir if cfg!(windows) => drop(whole.pop()),
            Component::ParentDir => whole = whole.join("..").canonicalize()?,
            _ => whole.push(part),
        }
    }
    Ok(whole)
}
