//! The service under systemd, OpenRC or launchd.

mod init;
mod privacy;
mod proxy;
mod rights;
mod system;

use std::{
    fs,
    os::unix::fs::{MetadataExt, lchown, symlink},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use cairn_protocol::release::Version;
use strum::VariantArray;

pub use self::privacy::close_open_settings;
use self::{
    init::{Init, LOG},
    rights::Rights,
    system::{Account, USER},
};
use super::{
    config, files, proxy_variables,
    service::{Layout, Service},
};
use crate::{
    VERSION,
    cli::Installation,
    log,
    settings::{Environment, Settings, collect::Part},
    state::{self, cannot},
};

const SETTINGS_FOLDER: &str = "/etc/cairn";
const CONFIG: &str = "/etc/cairn/agent.yaml";
const VARIABLES: &str = "/etc/cairn/agent.env";
const STATE: &str = "/var/lib/cairn-agent";
const KEPT_KEYS: &str = "/var/backups";
const PROGRAM: &str = "/usr/local/bin/cairn-agent";
const PACKAGED_PROGRAM: &str = "/usr/bin/cairn-agent";
/// A service that updates itself has a copy of its own, so that root never runs what the service can write.
const OWN_FOLDER: &str = "/opt/cairn-agent";
const OWN_PROGRAM: &str = "/opt/cairn-agent/cairn-agent";
/// Long enough for an agent that cannot start to have ended.
const SETTLING: Duration = Duration::from_millis(1500);

struct Unix {
    /// The service manager. It may be `None` for an uninstallation, which looks at all of them.
    init: Option<Init>,
    top: PathBuf,
    /// False under `--destdir`, where no account is made and nothing is run.
    is_live: bool,
    proxy: Vec<(String, String)>,
}

pub fn service(options: &Installation, environment: &Environment) -> Result<Box<dyn Service>, String> {
    let running = Init::VARIANTS.iter().copied().find(|init| init.is_running());
    let top = options.destdir.as_deref().unwrap_or(Path::new("/"));
    Ok(Box::new(Unix {
        init: options.init.as_deref().map(Init::named).transpose()?.or(running),
        top: std::path::absolute(top).map_err(cannot("use --destdir", top))?,
        is_live: options.destdir.is_none(),
        proxy: proxy_variables(environment).map(|(name, value)| (name.into(), value.into())).collect(),
    }))
}

impl Service for Unix {
    fn layout(&self) -> Layout {
        Layout { config: self.at(CONFIG), state_dir: self.at(STATE), kept_keys: self.at(KEPT_KEYS) }
    }

    fn permit(&self) -> Result<(), String> {
        let may = !self.is_live || rustix::process::geteuid().is_root();
        if may { Ok(()) } else { Err("only root can change a service: run this with sudo".into()) }
    }

    fn prepare(&self, settings: &Settings) -> Result<(), String> {
        // Make every check before changing anything.
        self.init()?;
        let rights = Rights::of(settings, &self.top)?;

        self.make_own_folder(STATE, self.account(&rights)?)
    }

    fn may_read(&self, file: &Path) -> Result<(), String> {
        let file = file.to_string_lossy();
        let Some(account) = self.is_live.then(Account::find).flatten() else { return Ok(()) };
        let advice = |_| format!("the settings were not saved, as the service's user, {USER}, cannot read {file}");
        account.run(&["test", "-r", &file]).map(drop).map_err(advice)
    }

    fn register(&self, settings: &Settings, program: &Path) -> Result<String, String> {
        let (init, rights) = (self.init()?, Rights::of(settings, &self.top)?);
        let (account, user) = (self.account(&rights)?, rights.user());
        let group = self.group_id(init, &rights, account);
        let to_share = self.close_settings(&rights, group)?;
        let installed = if program == self.at(PACKAGED_PROGRAM) { PACKAGED_PROGRAM } else { PROGRAM };
        files::place_program(program, &self.at(installed))?;
        if let Some(account) = account {
            let as_service = Account { group: group.unwrap_or(account.group), ..account };
            let trial = as_service.run(&[installed, "check-config", "--config", CONFIG, "--state-dir", STATE]);
            trial.map_err(|fault| format!("the agent does not work as the user {user}: {fault}"))?;
        }
        if rights.updates {
            self.place_own_program(program, account)?;
        }
        self.keep_proxy(init)?;
        if init == Init::Launchd {
            self.make_log(account)?;
        }

        let (file, mode) = init.file();
        let definition =
            init.definition(&rights, installed, if rights.updates { OWN_PROGRAM } else { installed }, &to_share);
        files::write(&self.at(file), definition.as_bytes(), mode)?;
        if let Some(link) = init.link().map(|link| self.at(link)) {
            files::make_folder(state::directory_of(&link))?;
            files::remove(&link)?;
            symlink(file, &link).map_err(cannot("create", &link))?;
        }
        self.reload(init)?;
        if !rights.updates {
            files::remove(&self.at(OWN_FOLDER))?;
        }

        let mut text = format!("The service is in {}, and runs as {user}. ", self.at(file).display());
        text += &rights.describe();
        let is_left_out =
            rights.engine_group.is_none() && !rights.is_root && !settings.collect.disabled.contains(&Part::Containers);
        if let Some(socket) = rights::sockets(&settings.collect, &self.top).first().filter(|_| is_left_out) {
            text += &format!("To report containers too: cairn-agent install --container-socket {}\n", socket.display());
        }
        Ok(text)
    }

    fn start(&self) -> Result<String, String> {
        if !self.is_live {
            return Ok(String::new());
        }
        let init = self.init()?;
        init.stop()?;
        let started = init.start().map(|()| thread::sleep(SETTLING));
        let alive = started.and_then(|()| if init.has_live_agent() { Ok(()) } else { Err("it ended at once".into()) });
        alive.map_err(|fault| format!("the service did not start: {fault}. See its log: {}", init.log()))?;
        Ok(format!("It is running. Its log: {}\n", init.log()))
    }

    fn remove(&self) -> Result<(), String> {
        // A manager goes on running a service whose file somebody has deleted.
        let is_there =
            |init: &Init| self.at(init.file().0).exists() || self.is_live && init.is_running() && init.has_live_agent();
        for init in Init::VARIANTS.iter().copied().filter(is_there) {
            self.stop(init)?;
            init.link().into_iter().chain([init.file().0]).try_for_each(|path| files::remove(&self.at(path)))?;
            self.reload(init)?;
        }
        [OWN_FOLDER, PROGRAM].into_iter().try_for_each(|path| files::remove(&self.at(path)))
    }

    fn purge(&self) -> Result<(), String> {
        [self.at(VARIABLES), config::backup_of(&self.at(VARIABLES)), self.at(LOG)]
            .iter()
            .try_for_each(|path| files::remove(path))?;
        if self.is_live { Account::delete() } else { Ok(()) }
    }
}

impl Unix {
    fn at(&self, path: &str) -> PathBuf {
        self.top.join(path.trim_start_matches('/'))
    }

    fn account(&self, rights: &Rights) -> Result<Option<Account>, String> {
        let account =
            || if rights.is_root { Ok(Account { user: 0, group: 0 }) } else { Account::find_or_create(STATE) };
        self.is_live.then(account).transpose()
    }

    /// The group that reads the settings. `None` for root, and in an image, which may not have the group yet.
    fn group_id(&self, init: Init, rights: &Rights, account: Option<Account>) -> Option<u32> {
        let account = account.filter(|_| !rights.is_root)?;
        let group = init.group(rights);
        if group == USER { Some(account.group) } else { rights::group_id(group, &self.top) }
    }

    /// Closes the settings to other users, whatever their modes were. Returns the files that the service must read, and
    /// cannot yet.
    fn close_settings(&self, rights: &Rights, group: Option<u32>) -> Result<Vec<String>, String> {
        let folder = self.at(SETTINGS_FOLDER);
        let copies = config::private_copies(&folder).map(|name| format!("{SETTINGS_FOLDER}/{name}"));
        let read: Vec<_> = [CONFIG.to_owned()].into_iter().chain(copies).collect();
        read.iter().try_for_each(|path| privacy::share(&self.at(path), group))?;
        let for_root = [config::backup_of(&self.at(CONFIG)), self.at(VARIABLES)];
        for_root.iter().filter(|path| path.exists()).try_for_each(|path| privacy::share(path, None))?;
        Ok(if rights.is_root || group.is_some() { Vec::new() } else { read })
    }

    fn init(&self) -> Result<Init, String> {
        let advice = "none of systemd, OpenRC and launchd is running here. For an image, give --init and --no-start; \
                      under another supervisor, have it start `cairn-agent run`";
        self.init.ok_or_else(|| advice.into())
    }

    fn stop(&self, init: Init) -> Result<(), String> {
        if self.is_live && init.is_running() { init.stop() } else { Ok(()) }
    }

    fn reload(&self, init: Init) -> Result<(), String> {
        if self.is_live && init.is_running() { init.reload() } else { Ok(()) }
    }

    fn make_own_folder(&self, path: &str, account: Option<Account>) -> Result<(), String> {
        let folder = self.at(path);
        files::make_folder(&folder)?;
        files::set_mode(&folder, 0o700)?;
        let owner = fs::metadata(&folder).map_err(cannot("read", &folder))?.uid();
        // Hand over the files too, which an agent that root ran may have left. A folder that the service already owns
        // is not walked, since the service controls what is in it.
        match account.filter(|account| account.user != owner) {
            Some(Account { user, group }) => {
                system::run(&["chown", "-hR", &format!("{user}:{group}"), &format!("{path}/")]).map(drop)
            }
            None => Ok(()),
        }
    }

    /// Installs the copy that the service may update. A newer version that is already there stays.
    fn place_own_program(&self, program: &Path, account: Option<Account>) -> Result<(), String> {
        // Root must not run what a service with fewer rights could write.
        let is_its_own = |account: &Account| fs::metadata(OWN_FOLDER).is_ok_and(|folder| folder.uid() == account.user);
        let said = account.filter(is_its_own).and_then(|account| account.run(&[OWN_PROGRAM, "--version"]).ok());
        let version = |text: &str| text.split_whitespace().last()?.parse::<Version>().ok();
        if said.is_some_and(|said| version(&said) > version(VERSION)) {
            return Ok(());
        }
        self.make_own_folder(OWN_FOLDER, account)?;
        files::write(&self.at(OWN_PROGRAM), &fs::read(program).map_err(cannot("read", program))?, 0o755)
    }

    /// The proxy through which this installation reached the hub is the one that the service needs.
    fn keep_proxy(&self, init: Init) -> Result<(), String> {
        let has_proxy = self.proxy.iter().any(|(name, _)| !name.eq_ignore_ascii_case("no_proxy"));
        if !has_proxy {
            return Ok(());
        }
        let path = self.at(VARIABLES);
        let old = path.exists().then(|| fs::read_to_string(&path)).transpose().map_err(cannot("read", &path))?;
        let new = proxy::with_proxy(old.as_deref().unwrap_or_default(), &self.proxy).filter(|_| init != Init::Launchd);
        let Some(new) = new else {
            log::warn("the proxy variables are not passed on to the service: set them for it yourself");
            return Ok(());
        };
        if let Some(old) = old.filter(|old| *old != new) {
            files::write(&config::backup_of(&path), old.as_bytes(), 0o600)?;
        }
        files::write(&path, new.as_bytes(), 0o600)
    }

    fn make_log(&self, account: Option<Account>) -> Result<(), String> {
        let log = self.at(LOG);
        if !log.exists() {
            files::write(&log, b"", 0o640)?;
        }
        lchown(&log, account.map(|account| account.user), None).map_err(cannot("change", &log))
    }
}
