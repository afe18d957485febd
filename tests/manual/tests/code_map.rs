//! Holds the imports to the order that `docs/code-map.md` states.
//!
//! There, `<!-- modules of FOLDER -->` comes before a table whose first column lists that folder's modules, lowest
//! first. A module may use only those that are listed before it. `*` stands for all that are not listed, which may use
//! each other so long as they form no circle.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

type ModulePath = Vec<String>;
/// For each module, the modules beside it that it uses, with one file that does so.
type Uses = BTreeMap<String, BTreeMap<String, PathBuf>>;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// Each folder of the code map, with its modules in order.
fn code_map() -> BTreeMap<String, Vec<String>> {
    let page = fs::read_to_string(repository().join("docs/code-map.md")).unwrap();
    let table = |text: &str| {
        let (folder, rest) = text.split_once(" -->\n").unwrap();
        let cells = rest.lines().take_while(|line| line.starts_with('|')).map(|row| row.split('|').nth(1).unwrap());
        (folder.to_owned(), cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(String::from).collect())
    };
    page.split("<!-- modules of ").skip(1).map(table).collect()
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => path.extension().filter(|it| *it == "rs").map(|_| path.to_owned()).into_iter().collect(),
    }
}

/// The module that a file or a folder is, from the root of its crate.
fn module_of(path: &Path) -> ModulePath {
    let parts = path.with_extension("").iter().map(|part| part.to_str().unwrap().to_owned()).collect::<Vec<_>>();
    let below = &parts[parts.iter().rposition(|part| part == "src").unwrap() + 1..];
    below.iter().filter(|part| !["mod", "lib", "main"].contains(&part.as_str())).cloned().collect()
}

/// Every path in the tokens, with each group of a `use` multiplied out, and the module in which it stands.
fn paths(tokens: TokenStream, start: &[String], module: &[String], found: &mut Vec<(ModulePath, ModulePath)>) {
    let (mut path, mut colons, mut is_mod) = (start.to_vec(), 2, false);
    for token in tokens {
        match token {
            TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
            TokenTree::Ident(word) => {
                if colons != 2 {
                    is_mod = path == ["mod"];
                    found.push((module.to_vec(), std::mem::take(&mut path)));
                }
                path.push(word.to_string());
                colons = 0;
            }
            TokenTree::Group(group) if colons == 2 && group.delimiter() == Delimiter::Brace => {
                paths(group.stream(), &std::mem::take(&mut path), module, found);
            }
            other => {
                if let TokenTree::Group(group) = other {
                    let inner = if is_mod { [module, &path].concat() } else { module.to_vec() };
                    paths(group.stream(), &[], &inner, found);
                }
                found.push((module.to_vec(), std::mem::replace(&mut path, start.to_vec())));
                (colons, is_mod) = (2, false);
            }
        }
    }
    found.push((module.to_vec(), path));
}

fn paths_in(source: &str, module: &[String]) -> Vec<(ModulePath, ModulePath)> {
    let mut found = Vec::new();
    paths(source.parse().unwrap(), &[], module, &mut found);
    found
}

/// The name directly below `parent` that a path leads through, if it does.
fn name_below(parent: &[String], module: &[String], path: &[String]) -> Option<String> {
    let ups = path.iter().take_while(|part| *part == "super").count();
    let whole = match path.first()? {
        first if first == "crate" => path[1..].to_vec(),
        _ if ups > 0 => [&module[..module.len().checked_sub(ups)?], &path[ups..]].concat(),
        // The parent itself has been imported.
        first if Some(first) == parent.last() => [parent, &path[1..]].concat(),
        _ => return None,
    };
    whole.strip_prefix(parent)?.first().cloned()
}

fn uses_in(folder: &Path) -> Uses {
    let parent = module_of(folder);
    let mut files = sources(folder);
    files.retain(|file| !file.starts_with(folder.join("bin")));
    let (own, files): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| module_of(file) == parent);
    let mut uses: Uses = files.iter().map(|file| (module_of(file)[parent.len()].clone(), BTreeMap::new())).collect();

    // What the folder's own file imports from a module can be named through it, and still belongs to that module.
    let mut owners: BTreeMap<String, String> = BTreeMap::new();
    for (_, path) in own.iter().flat_map(|file| paths_in(&fs::read_to_string(file).unwrap(), &parent)) {
        if let [module, .., name] = path.strip_prefix(&["self".to_owned()]).unwrap_or(&path)
            && uses.contains_key(module)
        {
            owners.insert(name.clone(), module.clone());
        }
    }
    owners.extend(uses.keys().map(|module| (module.clone(), module.clone())));

    for file in files {
        let user = module_of(&file)[parent.len()].clone();
        for (module, path) in paths_in(&fs::read_to_string(&file).unwrap(), &module_of(&file)) {
            let used = name_below(&parent, &module, &path).and_then(|name| owners.get(&name));
            if let Some(used) = used.filter(|used| **used != user) {
                uses.get_mut(&user).unwrap().insert(used.clone(), file.clone());
            }
        }
    }
    uses
}

fn faults(order: &[String], uses: &Uses) -> Vec<String> {
    let place = |module: &str| order.iter().position(|it| it == module).or(order.iter().position(|it| it == "*"));
    let absent = order.iter().filter(|module| *module != "*" && !uses.contains_key(*module));
    let mut faults: Vec<String> = absent.map(|module| format!("the map has {module}, and the code does not")).collect();
    for (user, used) in uses {
        if place(user).is_none() {
            faults.push(format!("the code has {user}, and the map does not"));
            continue;
        }
        let above = used.iter().filter(|(module, _)| place(module) > place(user));
        faults.extend(above.map(|(module, file)| format!("{} uses {module}, which is above {user}", file.display())));
    }
    let mut left: BTreeSet<&String> = uses.keys().collect();
    while let Some(free) = left.iter().copied().find(|user| uses[*user].keys().all(|used| !left.contains(used))) {
        left.remove(free);
    }
    if !left.is_empty() {
        faults.push(format!("these are in a circle, or use one: {left:?}"));
    }
    faults
}

#[test]
fn imports_follow_the_code_map() {
    let check = |(folder, order): (String, Vec<String>)| {
        faults(&order, &uses_in(&repository().join(&folder))).into_iter().map(move |fault| format!("{folder}: {fault}"))
    };
    let faults: Vec<String> = code_map().into_iter().flat_map(check).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_map_has_every_crate_and_every_layer_of_the_core() {
    let children = |folder: &'static str| {
        let entries = fs::read_dir(repository().join(folder)).unwrap();
        entries.map(move |entry| format!("{folder}/{}", entry.unwrap().file_name().display()))
    };
    let crates =
        ["protocol", "agent", "signer", "hub-fn"].map(String::from).into_iter().chain(children("hub-fn/crates"));
    let is_layer =
        |path: &String| !["sweep", "export", "repair", "routes", ".rs"].iter().any(|end| path.ends_with(end));
    let map = code_map();
    for folder in crates.map(|it| it + "/src").chain(children("hub-fn/crates/core/src").filter(is_layer)) {
        assert!(map.contains_key(&folder), "docs/code-map.md does not list the modules of {folder}");
    }
}

#[test]
fn the_source_files_that_the_guides_name_exist() {
    for page in ["docs/architecture.md", "CONTRIBUTING.md"] {
        let text = fs::read_to_string(repository().join(page)).unwrap();
        let named = text.split('`').filter(|it| {
            (it.contains("/src") || it.starts_with("tests/") || it.starts_with("core/")) && !it.contains(' ')
        });
        for path in named {
            let exists = |root: &&str| repository().join(root).join(path).exists();
            assert!(["", "hub-fn/crates"].iter().any(exists), "{page} names {path}");
        }
    }
}

#[test]
fn the_model_does_no_io() {
    for file in sources(&repository().join("hub-fn/crates/model/src")) {
        for (_, path) in paths_in(&fs::read_to_string(&file).unwrap(), &[]) {
            let is_io = |word: &String| ["async", "await", "fs", "Records", "SystemTime"].contains(&word.as_str());
            assert!(!path.iter().any(is_io), "{} has {}", file.display(), path.join("::"));
        }
    }
}

#[test]
fn an_import_is_found_however_it_is_written() {
    let (parent, module) = (["layer".to_owned()], ["layer".to_owned(), "user".to_owned()]);
    let used = |source| -> BTreeSet<String> {
        paths_in(source, &module).iter().filter_map(|(module, path)| name_below(&parent, module, path)).collect()
    };
    for source in [
        "use crate::{other::x, layer::{self, high::{a, b}}};",
        "pub use super::high as h;",
        "fn f(x: crate::layer::high::T) {}",
        "fn f() { html! { p { (layer::high::f()) } } }",
        "mod tests { use super::super::high; use super::*; }",
    ] {
        assert!(used(source).contains("high"), "{source}");
    }
    assert!(used("// crate::layer::high\nconst A: &str = \"super::high\"; use crate::other::high;").is_empty());
}

#[test]
fn a_use_of_a_higher_module_a_circle_and_a_missing_row_are_faults() {
    let count = |order: &[&str], edges: &[(&str, &str)]| {
        let mut uses: Uses = ["a", "b"].map(|name| (name.to_owned(), BTreeMap::new())).into();
        for (user, used) in edges {
            uses.get_mut(*user).unwrap().insert((*used).into(), PathBuf::new());
        }
        faults(&order.iter().map(ToString::to_string).collect::<Vec<_>>(), &uses).len()
    };
    assert_eq!(count(&["a", "b"], &[("b", "a")]), 0);
    assert_eq!(count(&["a", "b"], &[("a", "b")]), 1);
    assert_eq!(count(&["*"], &[("a", "b"), ("b", "a")]), 1);
    assert_eq!(count(&["a"], &[]), 1);
    assert_eq!(count(&["a", "b", "c"], &[]), 1);
}
