use std::{env, fs, process::Command};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json");

#[test]
fn the_manual_has_the_openapi_file_that_the_route_table_gives() {
    let printed = Command::new(env!("CARGO_BIN_EXE_cairn")).arg("openapi").output().unwrap().stdout;
    if env::var_os("CAIRN_BLESS").is_some_and(|value| value == "1") {
        fs::write(FILE, &printed).unwrap();
    }
    assert!(printed == fs::read(FILE).unwrap(), "docs/openapi.json is out of date: run this test with CAIRN_BLESS=1");
}
