//! Lists the files in `languages/`, so that a new language needs no change to the code.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=languages");
    let mut rows = Vec::new();
    for entry in fs::read_dir("languages")? {
        if let Some(code) = entry?.file_name().to_str().and_then(|name| name.strip_suffix(".json")) {
            let path = format!("/languages/{code}.json");
            rows.push(format!("({code:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?})))"));
        }
    }
    rows.sort();
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("languages.rs"), format!("&[{}]", rows.join(",")))?)
}
