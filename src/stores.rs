//! Opens the store for a command on this machine.

use std::path::Path;

use utgrid_coordinator::store::Store;

use crate::exit::Result;

pub fn open_for_run(path: &Path) -> Result<Store> {
    Ok(Store::open(path)?)
}
