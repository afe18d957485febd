//! Cargo builds a package's programs only for its own integration tests, so the end-to-end tests rely on this one.

use std::process::Command;

#[test]
fn it_tells_its_version() {
    let said = Command::new(env!("CARGO_BIN_EXE_cairn-sign")).arg("--version").output().unwrap().stdout;
    assert_eq!(String::from_utf8(said).unwrap(), format!("cairn-sign {}\n", env!("CARGO_PKG_VERSION")));
}
