//! The service's settings: those in its file, with the flags and variables of the installation laid over them.

use std::{
    fs,
    path::{self, Path, PathBuf},
};

use cairn_protocol::text;

use super::{files, service::Layout};
use crate::{
    cli::Invocation,
    settings::{ConfigFile, Environment, Key, Kind, Settings},
    state::{self, cannot},
};

/// Files here stay where they are, so that the service sees them change.
const LASTING_PLACES: [&str; 2] = ["/etc", "/usr"];

type Values = Vec<(Key, String)>;

pub struct Draft<'a> {
    layout: &'a Layout,
    /// `None` if there is no file yet.
    saved: Option<Values>,
    values: Values,
    /// The keys whose files are yet to be copied.
    to_copy: Vec<Key>,
}

impl<'a> Draft<'a> {
    pub fn read(layout: &'a Layout, asked: &Invocation, environment: &Environment) -> Result<Self, String> {
        let has_file = layout.config.try_exists().map_err(cannot("read", &layout.config))?;
        let saved = has_file.then(|| ConfigFile::read(&layout.config)).transpose()?.map(|file| file.values());
        let mut draft = Self { layout, values: saved.clone().unwrap_or_default(), saved, to_copy: Vec::new() };
        if let Some(path) = &asked.named_file(environment) {
            let base = state::directory_of(path);
            ConfigFile::read(path)?.values().iter().try_for_each(|(key, value)| draft.set(*key, value, base))?;
        }
        let variables = Key::all().filter_map(|key| Some((key, environment.get(&key.variable())?)));
        let flags = asked.flags.iter().map(|(key, value)| (*key, value.as_str()));
        for (key, value) in variables.chain(flags).filter(|(key, _)| !is_token(*key)) {
            draft.set(key, value, Path::new(""))?;
        }
        Ok(draft)
    }

    pub fn forget_token(&mut self) {
        self.values.retain(|(key, _)| !is_token(*key));
    }

    /// The settings as the service will see them.
    pub fn settings(&self) -> Result<Settings, String> {
        let Layout { config, state_dir, .. } = self.layout;
        let file = ConfigFile::parse("the new settings", self.folder(), render(&self.values).as_bytes())?;
        let place = [(Key::StateDir, state_dir.to_string_lossy().into_owned())];
        let elsewhere = self.values.iter().find(|(key, path)| *key == Key::StateDir && Path::new(path) != state_dir);
        if elsewhere.is_some() {
            let (config, state_dir) = (config.display(), state_dir.display());
            return Err(format!("the service keeps its state in {state_dir}: set no state_dir, here or in {config}"));
        }
        Settings::resolve(&place, &Environment::default(), Some(file))
    }

    /// The files that the settings name, and that are not to be copied.
    pub fn files_left_in_place(&self) -> impl Iterator<Item = PathBuf> {
        let stays = |key: &Key| matches!(key.kind(), Kind::File | Kind::CopiedFile(_)) && !self.to_copy.contains(key);
        self.values.iter().filter(move |(key, _)| stays(key)).map(|(_, path)| self.folder().join(path))
    }

    /// A file that already says all this is left as it is, comments and all. A private file that is written is for
    /// root alone, until the service is registered. Returns the text to print.
    pub fn save(&self) -> Result<String, String> {
        let (path, mut values) = (&self.layout.config, self.values.clone());
        for (key, value) in values.iter_mut().filter(|(key, _)| self.to_copy.contains(key)) {
            let name = name_of_copy(*key).unwrap_or_default();
            let contents = fs::read(&*value).map_err(cannot("read", Path::new(value)))?;
            files::write(
                &self.folder().join(name),
                &contents,
                if is_private(name, &contents) { 0o600 } else { 0o644 },
            )?;
            *value = name.into();
        }
        let mut text = format!("The settings are in {}", path.display());
        if self.saved.as_ref() == Some(&values) {
            return Ok(text + ".\n");
        }
        if self.saved.is_some() {
            files::write(&backup_of(path), &fs::read(path).map_err(cannot("read", path))?, 0o600)?;
            text += &format!(", and the earlier ones in {}", backup_of(path).display());
        }
        files::write(path, render(&values).as_bytes(), 0o600)?;
        Ok(text + ".\n")
    }

    /// An empty value takes the setting out. A relative path starts from `base`.
    fn set(&mut self, key: Key, value: &str, base: &Path) -> Result<(), String> {
        let mut value = text::trim(value).to_owned();
        self.to_copy.retain(|other| *other != key);
        if value.is_empty() {
            self.values.retain(|(other, _)| *other != key);
            return Ok(());
        }
        // A socket's address and a path with `~` are left for the settings' parser, which takes the one and refuses the other.
        if key.kind().is_path() && !value.contains("://") && !value.starts_with("~/") {
            let path = path::absolute(base.join(&value)).map_err(cannot("find", Path::new(&value)))?;
            let mut lasting = LASTING_PLACES.iter().map(Path::new).chain([self.folder()]);
            if name_of_copy(key).is_some() && !lasting.any(|place| path.starts_with(place)) {
                fs::metadata(&path).map_err(cannot("read", &path))?;
                self.to_copy.push(key);
            }
            value = path.to_string_lossy().into();
        }
        // The two ways to give a token are one setting.
        match self.values.iter_mut().find(|(other, _)| *other == key || is_token(*other) && is_token(key)) {
            Some(earlier) => *earlier = (key, value),
            None => self.values.push((key, value)),
        }
        Ok(())
    }

    fn folder(&self) -> &'a Path {
        state::directory_of(&self.layout.config)
    }
}

/// The names of the files beside the settings that the service reads, and that may hold a secret.
#[cfg(unix)]
pub fn private_copies(folder: &Path) -> impl Iterator<Item = &'static str> {
    names_of_copies().filter(|name| fs::read(folder.join(name)).is_ok_and(|contents| is_private(name, &contents)))
}

/// Whether a copied file may hold a secret. Certificates and public keys stay readable, since other programs use them
/// too.
fn is_private(name: &str, contents: &[u8]) -> bool {
    name.ends_with(".yaml") || String::from_utf8_lossy(contents).contains("PRIVATE KEY")
}

pub fn backup_of(config: &Path) -> PathBuf {
    config.with_added_extension("old")
}

/// The names that files get when they are copied beside the settings.
pub fn names_of_copies() -> impl Iterator<Item = &'static str> {
    Key::all().filter_map(name_of_copy)
}

fn name_of_copy(key: Key) -> Option<&'static str> {
    if let Kind::CopiedFile(name) = key.kind() { Some(name) } else { None }
}

fn is_token(key: Key) -> bool {
    matches!(key, Key::Token | Key::TokenFile)
}

/// Writes each value as a JSON string, which is valid YAML, so that no value can inject a key.
fn render(values: &[(Key, String)]) -> String {
    let line = |(key, value): &(Key, String)| match value.as_str() {
        "true" | "false" => format!("{}: {value}\n", key.name()),
        _ => format!("{}: {}\n", key.name(), serde_json::Value::from(value.as_str())),
    };
    let head = "# After a change, run `cairn-agent install`: it gives the service the rights that these call for.\n";
    values.iter().map(line).fold(head.to_owned(), |text, line| text + &line)
}
