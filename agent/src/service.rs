//! `cairn-agent service`: what the Service Control Manager starts.

use std::{
    env,
    ffi::OsString,
    os::windows::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, OnceLock, mpsc},
    time::Duration,
};

use windows_service::{
    Error,
    service::{ServiceControl, ServiceControlAccept, ServiceExitCode, ServiceState, ServiceStatus, ServiceType},
    service_control_handler::{self, ServiceControlHandlerResult, ServiceStatusHandle},
    service_dispatcher,
};
use windows_sys::Win32::{Foundation::ERROR_FAILED_SERVICE_CONTROLLER_CONNECT, System::Threading::DETACHED_PROCESS};

use crate::{
    cli::Invocation,
    state,
    windows::{
        SERVICE_NAME,
        log_file::LogFile,
        supervisor::{Event, Supervisor, TIME_TO_STOP},
    },
};

const NOT_BY_HAND: &str =
    "only Windows starts the service: use `cairn-agent install`, or `cairn-agent run` in a console";

/// The log's path and the agent's arguments, for [`main`], which Windows calls on a thread of its own.
static ORDERS: OnceLock<(PathBuf, Vec<OsString>)> = OnceLock::new();
/// For [`obey`]. A closure cannot hold these: the library frees it at the first stop, and Windows may call it again.
static RUNNING: OnceLock<(ServiceStatusHandle, mpsc::Sender<Event>)> = OnceLock::new();

pub fn log_path(config: &Path) -> PathBuf {
    state::directory_of(config).join(r"logs\agent.log")
}

/// Returns when the service has stopped.
pub fn serve(asked: &Invocation) -> Result<(), String> {
    let config = asked.config.as_ref().ok_or(NOT_BY_HAND)?;
    let flags = asked.flags.iter().map(|(key, value)| format!("--{}={value}", key.flag()).into());
    let arguments = ["run".into(), "--config".into(), config.into()].into_iter().chain(flags).collect();
    ORDERS.get_or_init(|| (log_path(config), arguments));
    service_dispatcher::start(SERVICE_NAME, main).map_err(|error| match code_of(&error) {
        Some(ERROR_FAILED_SERVICE_CONTROLLER_CONNECT) => NOT_BY_HAND.into(),
        _ => format!("cannot start as a service: {}", cause_of(&error)),
    })
}

pub fn code_of(error: &Error) -> Option<u32> {
    if let Error::Winapi(error) = error { error.raw_os_error().map(i32::cast_unsigned) } else { None }
}

/// The library's own text leaves out what Windows said.
pub fn cause_of(error: &Error) -> String {
    if let Error::Winapi(error) = error { error.to_string() } else { error.to_string() }
}

extern "system" fn main(_: u32, _: *mut *mut u16) {
    let Some((log, arguments)) = ORDERS.get() else { return };
    let log = Arc::new(LogFile::new(log.clone()));
    let supervisor = Supervisor { log, events: mpsc::channel() };
    let handle = match service_control_handler::register(SERVICE_NAME, obey) {
        Ok(handle) => handle,
        Err(error) => {
            supervisor.note("error", &format!("cannot start as a service: {}", cause_of(&error)));
            std::process::exit(1);
        }
    };
    RUNNING.get_or_init(|| (handle, supervisor.events.0.clone()));
    let _ = handle.set_service_status(status(ServiceState::Running, ServiceExitCode::NO_ERROR));
    let program = env::current_exe().map_err(|error| format!("cannot find this program's file: {error}"));
    // The child is detached, or Windows would start a console host for it, which takes more memory than the agent.
    let outcome = program.and_then(|program| {
        supervisor.keep_running(Command::new(program).args(arguments).creation_flags(DETACHED_PROCESS))
    });
    match &outcome {
        Ok(()) => supervisor.note("info", "the service has stopped"),
        Err(fault) => supervisor.note("error", &format!("the service has failed: {fault}")),
    }
    let exit = if outcome.is_ok() { ServiceExitCode::NO_ERROR } else { ServiceExitCode::ServiceSpecific(1) };
    let _ = handle.set_service_status(status(ServiceState::Stopped, exit));
}

fn obey(control: ServiceControl) -> ServiceControlHandlerResult {
    match (control, RUNNING.get()) {
        (control @ (ServiceControl::Stop | ServiceControl::Shutdown), Some((handle, events))) => {
            let _ = handle.set_service_status(status(ServiceState::StopPending, ServiceExitCode::NO_ERROR));
            let _ = events.send(if matches!(control, ServiceControl::Stop) { Event::Stop } else { Event::Shutdown });
            ServiceControlHandlerResult::NoError
        }
        (ServiceControl::Interrogate, _) => ServiceControlHandlerResult::NoError,
        _ => ServiceControlHandlerResult::NotImplemented,
    }
}

fn status(state: ServiceState, exit_code: ServiceExitCode) -> ServiceStatus {
    let controls_accepted = match state {
        ServiceState::Running => ServiceControlAccept::STOP | ServiceControlAccept::SHUTDOWN,
        _ => ServiceControlAccept::empty(),
    };
    ServiceStatus {
        service_type: ServiceType::OWN_PROCESS,
        current_state: state,
        controls_accepted,
        exit_code,
        checkpoint: 0,
        wait_hint: if state == ServiceState::StopPending { TIME_TO_STOP } else { Duration::ZERO },
        process_id: None,
    }
}
