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
pub mod token;

use std::{
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use cairn_protocol::{base_url::BaseUrl, limits::MAX_INTERVAL_SECONDS, text, token::Token};
pub use environment::Environment;
#[cfg(feature = "manage")]
pub use file::read_text;
pub use file::{ConfigFile, read_capped};
pub use keys::{Key, nearest};
#[cfg(feature = "local-api")]
pub use local_api::LocalApi;
#[cfg(feature = "manage")]
pub use manage::Manage;
#[cfg(feature = "manage")]
pub use proxmox::ProxmoxSettings;
pub use token::TokenSource;

use self::collect::Part;

#[derive(Clone, Debug, PartialEq)]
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
        let mut settings = Self {
            hub_url: None,
            token: None,
            rotate_days: None,
            state_dir: environment.default_state_dir(),
            ca_file: None,
            #[cfg(feature = "mtls")]
            client_cert: None,
            #[cfg(feature = "mtls")]
            client_key: None,
            #[cfg(feature = "local-api")]
            local_api: LocalApi::default(),
            insecure_http: false,
            sample_seconds: None,
            report_seconds: None,
            timeout_seconds: 30,
            spool_hours: 24,
            spool_mib: 32,
            collect: collect::Options {
                runtime_dir: environment.get("XDG_RUNTIME_DIR").map(Into::into),
                ..Default::default()
            },
            #[cfg(feature = "manage")]
            manage: Manage::default(),
            sources: Vec::new(),
        };
        for given in winners(strongest_first(flags, environment, file))? {
            settings.apply(&given).map_err(|fault| format!("{}: {fault}", given.place))?;
            settings.sources.push((given.key, given.layer));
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
                None if matches!(key, Key::SampleSeconds | Key::ReportSeconds) => "set by the hub",
                None => "default",
            };
            format!("{}: {}  # {source}\n", key.name(), self.shown(key, token))
        };
        let lines = Key::all().map(line);
        #[cfg(feature = "actions")]
        let lines = lines.chain(self.manage.actions.iter().map(actions::Action::describe));
        lines.collect()
    }

    fn shown(&self, key: Key, token: Option<&Token>) -> serde_json::Value {
        let path = |path: &PathBuf| path.display().to_string();
        match key {
            Key::HubUrl => self.hub_url.as_ref().map(BaseUrl::to_string).into(),
            Key::Token => token.map(Token::to_string).into(),
            Key::TokenFile => match &self.token {
                Some(TokenSource::File(file)) => path(file).into(),
                _ => serde_json::Value::Null,
            },
            Key::RotateDays => self.rotate_days.into(),
            Key::StateDir => path(&self.state_dir).into(),
            Key::CaFile => self.ca_file.as_ref().map(path).into(),
            #[cfg(feature = "mtls")]
            Key::ClientCert => self.client_cert.as_ref().map(path).into(),
            #[cfg(feature = "mtls")]
            Key::ClientKey => self.client_key.as_ref().map(path).into(),
            #[cfg(feature = "local-api")]
            key if LocalApi::owns(key) => self.local_api.shown(key),
            Key::InsecureHttp => self.insecure_http.into(),
            Key::SampleSeconds => self.sample_seconds.into(),
            Key::ReportSeconds => self.report_seconds.into(),
            Key::TimeoutSeconds => self.timeout_seconds.into(),
            Key::SpoolHours => self.spool_hours.into(),
            Key::SpoolMib => self.spool_mib.into(),
            Key::HostName => self.collect.host_name.clone().into(),
            Key::Root => path(&self.collect.root).into(),
            Key::ContainerSocket => self.collect.container_socket.as_ref().map(path).into(),
            Key::DisabledCollectors => self.collect.disabled.iter().map(|part| part.name()).collect(),
            #[cfg(feature = "manage")]
            other => self.manage.shown(other),
            #[cfg(not(feature = "manage"))]
            _ => serde_json::Value::Null,
        }
    }

    fn apply(&mut self, given: &Given) -> Result<(), String> {
        let value = text::trim(&given.value);
        if value.starts_with(['“', '”', '„', '‘', '’']) {
            return Err("it is in curly quotes: use straight ones, or none".into());
        }
        let path = || path_from(&given.directory, value);
        match given.key {
            Key::HubUrl => self.hub_url = Some(value.parse()?),
            Key::Token => self.token = Some(TokenSource::Given(token::parse(value)?)),
            Key::TokenFile => self.token = Some(TokenSource::File(path()?)),
            Key::RotateDays => self.rotate_days = Some(number(value, 0..=3650)?).filter(|&days| days > 0),
            Key::StateDir => self.state_dir = path()?,
            Key::CaFile => self.ca_file = Some(path()?),
            #[cfg(feature = "mtls")]
            Key::ClientCert => self.client_cert = Some(path()?),
            #[cfg(feature = "mtls")]
            Key::ClientKey => self.client_key = Some(path()?),
            #[cfg(feature = "local-api")]
            key if LocalApi::owns(key) => {
                self.local_api.apply(key, value, path())?;
                self.manage.policy.local_api = self.local_api.listen.is_some();
            }
            Key::InsecureHttp => self.insecure_http = boolean(value)?,
            Key::SampleSeconds => self.sample_seconds = Some(number(value, 1..=MAX_INTERVAL_SECONDS)?),
            Key::ReportSeconds => self.report_seconds = Some(number(value, 1..=MAX_INTERVAL_SECONDS)?),
            Key::TimeoutSeconds => self.timeout_seconds = number(value, 1..=600)?,
            Key::SpoolHours => self.spool_hours = number(value, 1..=720)?,
            Key::SpoolMib => self.spool_mib = number(value, 0..=1024)?,
            Key::HostName => self.collect.host_name = Some(host_name(value)?),
            Key::Root => self.collect.root = path()?,
            Key::ContainerSocket => self.collect.container_socket = Some(socket(&given.directory, value)?),
            Key::DisabledCollectors => self.collect.disabled = parts(value)?,
            #[cfg(feature = "manage")]
            other => self.manage.apply(other, value, path())?,
            #[cfg(not(feature = "manage"))]
            _ => return Err("this build of the agent only reports: install the full one".into()),
        }
        Ok(())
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
    // Last, since it is meant for another program. An engine that is reached in any other way is not this machine's.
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

fn path_from(directory: &Path, value: &str) -> Result<PathBuf, &'static str> {
    // Quotes survive in `docker --env-file`, `set` on Windows, and "Copy as path".
    let unquoted = ['"', '\''].into_iter().find_map(|quote| value.strip_prefix(quote)?.strip_suffix(quote));
    match unquoted.unwrap_or(value) {
        "" => Err("the path is empty"),
        path if path.contains(char::is_control) => {
            Err("the path has a control character: in double quotes, write each \\ twice")
        }
        path if path.starts_with("~/") => Err("~ is not expanded here: write the whole path"),
        path => Ok(directory.join(path)),
    }
}

fn socket(directory: &Path, value: &str) -> Result<PathBuf, &'static str> {
    match value.strip_prefix("unix://").unwrap_or(value) {
        address if address.contains("://") => Err("only a Unix socket can be read: give its path"),
        path => path_from(directory, path),
    }
}

fn number(value: &str, range: RangeInclusive<u32>) -> Result<u32, String> {
    // Templates and spreadsheets write 60 as 60.0.
    let number = value.strip_suffix(".0").unwrap_or(value).parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("expected a whole number from {} to {}, with no unit", range.start(), range.end()))
}

fn boolean(value: &str) -> Result<bool, &'static str> {
    cairn_protocol::text::boolean(value).ok_or("expected true or false")
}

fn host_name(value: &str) -> Result<String, &'static str> {
    let is_plain = value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_plain && value.len() <= 64 && value.contains(|c| c != '.') {
        Ok(value.to_owned())
    } else {
        Err("a name is 1 to 64 letters, digits, '-', '_' or '.'")
    }
}

fn parts(list: &str) -> Result<Vec<Part>, String> {
    let part = |name: &str| {
        Part::ALL.into_iter().find(|part| part.name() == name).ok_or_else(|| {
            format!("there is no collector `{name:.24}`; the nearest is `{}`", nearest(name, Part::ALL.map(Part::name)))
        })
    };
    list.split([',', ' ']).map(text::trim).filter(|name| !name.is_empty()).map(part).collect()
}
