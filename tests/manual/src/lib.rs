//! Holds the manual's reference tables to the declarations that they follow from.

use std::{env, fs, path::Path, sync::Mutex};

/// Two tests may rewrite one page.
static PAGES: Mutex<()> = Mutex::new(());

/// Compares `table` with what `docs/PAGE` has between `<!-- generated: NAME -->` and `<!-- /generated -->`. With
/// `CAIRN_BLESS=1`, it rewrites the page instead.
pub fn assert_generated(page: &str, name: &str, table: &str) {
    let _turn = PAGES.lock();
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(page);
    let (text, start, end) =
        (fs::read_to_string(&path).unwrap(), format!("<!-- generated: {name} -->\n"), "<!-- /generated -->");
    let (before, rest) = text.split_once(&start).unwrap_or_else(|| panic!("{page} has no {start}"));
    let (found, after) = rest.split_once(end).unwrap();
    if env::var_os("CAIRN_BLESS").is_some_and(|value| value == "1") {
        fs::write(path, [before, &start, table, end, after].concat()).unwrap();
    } else {
        assert_eq!(found, table, "{page} is out of date: run this test with CAIRN_BLESS=1");
    }
}
