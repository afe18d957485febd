use std::process::Command;

#[test]
fn the_committed_openapi_file_is_the_one_that_the_route_table_gives() {
    let printed = Command::new(env!("CARGO_BIN_EXE_cairn")).arg("openapi").output().unwrap().stdout;
    let committed = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json")).unwrap();
    assert!(printed == committed, "it is out of date: run `cargo run --bin cairn -- openapi > docs/openapi.json`");
}
