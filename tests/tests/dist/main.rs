//! What `scripts/dist.sh` builds, run away from the checkout. `scripts/test-dist.sh` runs these.

mod compose;
mod from_git;
mod lambda;
mod linux;
mod windows;

use std::{env, path::PathBuf};

pub fn dist() -> PathBuf {
    let path = env::var_os("CAIRN_DIST").map_or_else(|| cairn_tests::repository().join("dist"), PathBuf::from);
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}; scripts/dist.sh builds it", path.display()))
}
