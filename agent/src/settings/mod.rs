//! The settings in force. Flags beat the environment, which beats the file.

#[cfg(feature = "actions")]
pub mod actions;
pub mod collect;
mod environment;
mod file;
mod keys;
#[cfg(feature = "local-api")]
mod local_api;
#[cfg(feature = "manage")]
mod manage;
#[cfg(feature = "manage")]
mod proxmox;
#[cfg(feature = "manage")]
pub mod storage;
mod table;
pub mod token;
mod value;

use std::path::{Path, PathBuf};

use cairn_protocol::{base_url::BaseUrl, text, token::Token};
pub use environment::Environment;
#[cfg(feature = "manage")]
pub use file::read_text;
pub use file::{ConfigFile, read_capped, read_file};
pub use keys::{Kind, Preset, Section, help, nearest};
#[cfg(feature = "local-api")]
pub use local_api::LocalApi;
#[cfg(feature = "manage")]
pub use manage::Manage;
#[cfg(feature = "manage")]
pub use proxmox::ProxmoxSettings;
use strum::VariantArray;
pub use table::{Key, SECTIONS};
pub use token::TokenSource;
use value::Input;

use self::collect::Part;

/// [`Settings::resolve`] makes these. Here and in each part, `Default` is a blank that lacks the declared defaults.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub hub_url: Option<BaseUrl>,
    pub token: Option<TokenSource>,
    /// The age at which the agent replaces its own token.
    pub rotate_days: Option<u32>,
    pub state_dir: PathBuf,
    pub ca_file: Option<PathBuf>,
    #[cfg(feature = "mtls")]
    pub client_cert: Option<PathBuf>,
    #[cfg(feature = "mtls")]
    pub client_key: Option<PathBuf>,
    #[cfg(feature = "local-api")]
    pub local_api: LocalApi,
    pub insecure_http: bool,
    /// Unset, these two follow the hub.
    pub sample_seconds: Option<u32>,
    pub report_seconds: Option<u32>,
    pub timeout_seconds: u32,
    pub spool_hours: u32,
    pub spool_mib: u32,
    pub collect: collect::Options,
    #[cfg(feature = "manage")]
    pub manage: Manage,
    sources: Vec<(Key, Layer)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Layer {
    Flag,
    Environment,
    Credential,
    File,
}

/// One value, as it was written in one place.
struct Given {
    key: Key,
    value: String,
    layer: Layer,
    place: String,
    directory: PathBuf,
}

impl Settings {
    pub fn resolve(
        flags: &[(Key, String)],
        environment: &Environment,
        file: Option<ConfigFile>,
    ) -> Result<Self, String> {
        let mut settings = Self { state_dir: environment.default_state_dir(), ..Self::default() };
        settings.collect.runtime_dir = environment.get("XDG_RUNTIME_DIR").map(Into::into);
        for key in Key::built_in() {
            if let Preset::Is(default) = key.preset() {
                key.set(&mut settings, Input::new(default, Path::new(""))?)?;
            }
        }
        for given in winners(strongest_first(flags, environment, file))? {
            Input::new(&given.value, &given.directory)
                .and_then(|input| given.key.set(&mut settings, input))
                .map_err(|fault| format!("{}: {fault}", given.place))?;
            settings.sources.push((given.key, given.layer));
        }
        #[cfg(feature = "manage")]
        settings.manage.complete_policy();
        #[cfg(feature = "local-api")]
        {
            settings.manage.policy.local_api = settings.local_api.listen.is_some();
        }
        if settings.token.is_none() {
            settings.token = Some(settings.default_token_file()).filter(|path| path.exists()).map(TokenSource::File);
        }
        Ok(settings)
    }

    /// Where `enrol` saves the token, and the other commands find it, unless told otherwise.
    pub fn default_token_file(&self) -> PathBuf {
        self.state_dir.join("token")
    }

    pub fn required_hub_url(&self) -> Result<&BaseUrl, String> {
        self.hub_url.as_ref().ok_or_else(|| "no hub is set: use --hub-url, CAIRN_HUB_URL or hub_url".into())
    }

    pub fn required_token(&self) -> Result<&TokenSource, String> {
        self.token.as_ref().ok_or_else(|| {
            "no token is set: run `cairn-agent enrol`, or use --token-file, CAIRN_TOKEN_FILE, CAIRN_TOKEN, token_file or token".into()
        })
    }

    /// A line for each setting, with where it came from.
    pub fn describe(&self, token: Option<&Token>) -> String {
        let line = |key: Key| {
            let source = match self.sources.iter().find(|(set, _)| *set == key) {
                Some((_, Layer::Flag)) => "flag",
                Some((_, Layer::Environment)) => "environment",
                Some((_, Layer::Credential)) => "systemd credential",
                Some((_, Layer::File)) => "file",
                None if key == Key::Token && token.is_some() => "token_file",
                None if key.preset() == Preset::FromHub => "set by the hub",
                None => "default",
            };
            let value = if key == Key::Token { token.map(Token::to_string).into() } else { key.shown(self) };
            format!("{}: {value}  # {source}\n", key.name())
        };
        let lines = Key::built_in().map(line);
        #[cfg(feature = "actions")]
        let lines = lines.chain(self.manage.actions.iter().map(actions::Action::describe));
        lines.collect()
    }
}

fn strongest_first(flags: &[(Key, String)], environment: &Environment, file: Option<ConfigFile>) -> Vec<Given> {
    let mut all = Vec::new();
    let mut add = |key, value: &str, layer, place, directory: &Path| {
        all.push(Given { key, value: value.to_owned(), layer, place, directory: directory.to_owned() });
    };
    for (key, value) in flags.iter().rev() {
        add(*key, value, Layer::Flag, format!("--{}", key.flag()), Path::new(""));
    }
    for key in Key::all() {
        if let Some(value) = environment.get(&key.variable()) {
            add(key, value, Layer::Environment, key.variable(), Path::new(""));
        }
    }
    if let Some(path) = environment.credential("token") {
        add(Key::TokenFile, &path.to_string_lossy(), Layer::Credential, "CREDENTIALS_DIRECTORY".into(), Path::new(""));
    }
    if let Some(file) = file {
        for entry in file.entries.iter().filter(|entry| !text::trim(&entry.value).is_empty()) {
            let place = format!("{}: line {}: {}", file.name, entry.line, entry.key.name());
            add(entry.key, &entry.value, Layer::File, place, &file.directory);
        }
    }
    // DOCKER_HOST is meant for another program, so it comes last. Unless it is a Unix socket, it is another machine's.
    if let Some(address) = environment.get("DOCKER_HOST").filter(|address| address.starts_with("unix://")) {
        add(Key::ContainerSocket, address, Layer::Environment, "DOCKER_HOST".into(), Path::new(""));
    }
    all
}

/// The first value for each setting. `token` and `token_file` are two ways to give one setting.
fn winners(strongest_first: Vec<Given>) -> Result<Vec<Given>, String> {
    let setting = |key| if key == Key::TokenFile { Key::Token } else { key };
    let mut winners = Vec::<Given>::new();
    for given in strongest_first {
        match winners.iter().find(|winner| setting(winner.key) == setting(given.key)) {
            None => winners.push(given),
            Some(rival) if rival.key != given.key && rival.layer == given.layer => {
                return Err(format!("{} and {} are both set: keep one", rival.place, given.place));
            }
            Some(_) => {}
        }
    }
    Ok(winners)
}

fn collector(name: &str) -> Result<Part, String> {
    let all = || Part::VARIANTS.iter().copied();
    all().find(|part| part.name() == name).ok_or_else(|| {
        format!("there is no collector `{name:.24}`; the nearest is `{}`", nearest(name, all().map(Part::name)))
    })
}
