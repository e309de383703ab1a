//! The selected tree for the commands that run nothing, from source files or from a database.

use utgrid_coordinator::store::Store;
use utgrid_proto::RunRequest;
use utgrid_shared::select::{Selected, Selection};

use crate::cli::CatalogArgs;
use crate::config::Config;
use crate::database::{Database, NO_DATABASE, discover};
use crate::exit::{Result, usage};
use crate::{stores, terminal};

pub struct Found {
    pub selected: Selected,
    pub own_schema: String,
    /// Open if a database was read.
    pub store: Option<Store>,
}

pub fn find(
    args: &CatalogArgs,
    request: &RunRequest,
    config: &Config,
    with_bodies: bool,
) -> Result<Found> {
    let mut selection = Selection::parse(&request.paths, &request.tags)?;
    selection.seed = request.seed;
    let mut store = None;
    let catalog = if args.source.is_empty() {
        let database = Database::find(&args.database, config)?
            .ok_or_else(|| usage(format!("{NO_DATABASE}; or read files with --source")))?;
        let (_, mut session) = database.for_reading().connect()?;
        store = Some(stores::open_for_planning(
            &config.store(args.store.as_ref()),
        )?);
        discover(&mut *session, store.as_ref(), |discovery| {
            let mut catalog = discovery.catalog(&selection)?;
            if with_bodies {
                discovery.lint_bodies(&mut catalog)?;
            }
            Ok(catalog)
        })?
    } else {
        utgrid_shared::source::read(
            &args.source,
            args.encoding.or(config.encoding).unwrap_or_default(),
        )?
    };
    let own_schema = catalog.own_schema.clone();
    Ok(Found {
        selected: selection.apply(catalog)?,
        own_schema,
        store,
    })
}

impl Found {
    /// Shows the findings that lose a test, which often explain an unknown path, and fails on such a path.
    pub fn check(&self) -> Result<()> {
        self.selected.check_limits()?;
        for lost in self
            .selected
            .diagnostics
            .iter()
            .filter(|found| found.loses_tests)
        {
            terminal::remark(&format!(
                "warning: {}",
                utgrid_report::diagnostic::one_line(lost)
            ));
        }
        self.check_paths()
    }

    pub fn check_paths(&self) -> Result<()> {
        let unknown: Vec<&str> = self
            .selected
            .unknown_paths
            .iter()
            .map(|path| path.message.as_str())
            .collect();
        if unknown.is_empty() {
            Ok(())
        } else {
            Err(usage(unknown.join("\n")))
        }
    }
}
