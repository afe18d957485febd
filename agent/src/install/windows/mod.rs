//! The Windows service: the program under Program Files, and everything else under ProgramData.

mod folders;
mod manager;

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use super::{
    PROXY_VARIABLES, files, retry,
    service::{Layout, Service},
};
use crate::{
    cli::Installation,
    log,
    service::log_path,
    settings::{Environment, Settings},
    state,
    windows::{
        SERVICE_NAME,
        api::security,
        rights::{ADMINISTRATORS, Access},
    },
};

const TIME_TO_START: Duration = Duration::from_secs(60);
/// A service counts as stopped a moment before its process lets go of the program. A virus scanner may hold it too.
const TIME_TO_LET_GO: Duration = Duration::from_secs(5);

struct Windows {
    data: PathBuf,
    program: PathBuf,
    has_proxy: bool,
}

pub fn service(options: &Installation, environment: &Environment) -> Result<Box<dyn Service>, String> {
    if options.init.is_some() || options.destdir.is_some() {
        return Err("--init and --destdir are not for Windows".into());
    }
    // In a 32-bit shell, ProgramFiles names the folder for 32-bit programs.
    let programs = environment.get("ProgramW6432").or(environment.get("ProgramFiles")).unwrap_or(r"C:\Program Files");
    Ok(Box::new(Windows {
        data: environment.program_data().unwrap_or_default(),
        program: Path::new(programs).join(r"Cairn\cairn-agent.exe"),
        has_proxy: PROXY_VARIABLES
            .iter()
            .any(|name| !name.eq_ignore_ascii_case("no_proxy") && environment.get(name).is_some()),
    }))
}

impl Windows {
    fn log(&self) -> PathBuf {
        log_path(&self.layout().config)
    }

    /// The copy that a service which updates itself runs. Whatever a service can change, no administrator may run.
    fn own_program(&self) -> PathBuf {
        self.program.with_file_name(r"service\cairn-agent.exe")
    }

    fn stop_and_remove_own_program(&self) -> Result<(), String> {
        manager::stop()?;
        retry(TIME_TO_LET_GO, || files::remove(state::directory_of(&self.own_program())))
    }

    /// Returns what the service is to run. A version that it has updated itself to stays, unless `program` is new here.
    fn place(&self, program: &Path, updates: bool) -> Result<PathBuf, String> {
        folders::make(state::directory_of(&self.program), Access::Program { updates: false })?;
        if fs::read(program).ok() != fs::read(&self.program).ok() {
            self.stop_and_remove_own_program()?;
            retry(TIME_TO_LET_GO, || files::place_program(program, &self.program))?;
        }
        let own = self.own_program();
        if own.exists() != updates {
            self.stop_and_remove_own_program()?;
            if updates {
                folders::make(state::directory_of(&own), Access::Program { updates })?;
                files::place_program(program, &own)?;
            }
        }
        Ok(if updates { own } else { self.program.clone() })
    }
}

impl Service for Windows {
    fn layout(&self) -> Layout {
        Layout {
            config: self.data.join("agent.yaml"),
            state_dir: self.data.join("state"),
            kept_keys: self.data.join("kept-keys"),
        }
    }

    fn permit(&self) -> Result<(), String> {
        if !security::acts_as(ADMINISTRATORS) {
            return Err("this needs an administrator: open PowerShell with \"Run as administrator\"".into());
        }
        folders::check_trusted(&self.data)
    }

    fn prepare(&self, settings: &Settings) -> Result<(), String> {
        folders::make(&self.data, Access::Settings)?;
        // Check again, now that nobody else can add to the folder.
        folders::check_trusted(&self.data)?;
        folders::make(&settings.state_dir, Access::State)?;
        folders::make(state::directory_of(&self.log()), Access::State)
    }

    fn register(&self, settings: &Settings, program: &Path) -> Result<String, String> {
        let program = self.place(program, settings.manage.policy.updates)?;
        let Layout { config, state_dir, .. } = self.layout();
        let arguments = ["service".into(), "--config".into(), config.into(), "--state-dir".into(), state_dir.into()];
        manager::register(&program, arguments.into())?;
        if self.has_proxy {
            log::warn(
                "the service does not inherit this window's proxy: set it in the system's variables, and restart",
            );
        }
        Ok(format!("The service {SERVICE_NAME} runs {}, and starts with Windows.\n", program.display()))
    }

    /// The service is running as soon as its supervisor is. Only the log says whether the agent is.
    fn start(&self) -> Result<String, String> {
        manager::stop()?;
        let path = self.log();
        let earlier = fs::read(&path).unwrap_or_default();
        manager::start()?;
        let first_word = retry(TIME_TO_START, || {
            let all = fs::read(&path).unwrap_or_default();
            let news = String::from_utf8_lossy(all.strip_prefix(&earlier[..]).unwrap_or(&all));
            let verdict = news.lines().find_map(|line| match line.split_once(" error: ") {
                Some((_, fault)) => Some(Err(fault.to_owned())),
                None => line.contains(" reports to ").then_some(Ok(())),
            });
            verdict.ok_or("it says nothing".to_owned())
        });
        match first_word.flatten() {
            Ok(()) => Ok(format!("It is running. Its log is {}.\n", path.display())),
            Err(fault) => Err(format!("the service is installed, but does not run: {fault}. See {}", path.display())),
        }
    }

    fn remove(&self) -> Result<(), String> {
        self.stop_and_remove_own_program()?;
        manager::deregister()?;
        let folder = state::directory_of(&self.program);
        // An earlier uninstallation may have left the program under a longer name.
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let own: Vec<_> =
            entries.filter(|it| it.file_name().to_string_lossy().starts_with("cairn-agent.exe")).collect();
        for path in own.iter().map(fs::DirEntry::path) {
            retry(TIME_TO_LET_GO, || files::remove(&path)).or_else(|fault| delete_later(&path).map_err(|_| fault))?;
        }
        // The folder stays if it holds anything else.
        let _ = fs::remove_dir(folder);
        Ok(())
    }

    fn purge(&self) -> Result<(), String> {
        files::remove(state::directory_of(&self.log()))
    }
}

/// Deletes the running program at the next boot. It is renamed first, so that a new installation is not deleted with
/// it.
fn delete_later(program: &Path) -> std::io::Result<()> {
    let aside = program.with_file_name(format!("cairn-agent.exe.{}.old", std::process::id()));
    fs::rename(program, &aside)?;
    security::delete_at_boot(&aside)?;
    security::delete_at_boot(state::directory_of(program))?;
    log::info(&format!("{} is in use, and is deleted when Windows next starts", aside.display()));
    Ok(())
}
