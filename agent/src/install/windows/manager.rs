//! The service's entry in the Service Control Manager.

use std::{ffi::OsString, path::Path, time::Duration};

use windows_service::{
    Error,
    service::{
        Service, ServiceAccess, ServiceAction, ServiceActionType, ServiceErrorControl, ServiceFailureActions,
        ServiceFailureResetPeriod, ServiceInfo, ServiceSidType, ServiceStartType, ServiceState, ServiceType,
    },
    service_manager::{ServiceManager, ServiceManagerAccess},
};
use windows_sys::Win32::Foundation::{
    ERROR_INVALID_LEVEL, ERROR_SERVICE_ALREADY_RUNNING, ERROR_SERVICE_DOES_NOT_EXIST, ERROR_SERVICE_MARKED_FOR_DELETE,
};

use super::retry;
use crate::{
    service::{cause_of, code_of},
    windows::{SERVICE_NAME, api::security},
};

/// The pauses before restarts. Windows repeats the last one for ever.
const RESTART_SECONDS: [u64; 3] = [5, 15, 60];
const FORGET_FAILURES_AFTER: Duration = Duration::from_secs(24 * 3600);
const TIME_TO_STOP: Duration = Duration::from_secs(30);

pub fn register(program: &Path, arguments: Vec<OsString>) -> Result<(), String> {
    let entry = ServiceInfo {
        name: SERVICE_NAME.into(),
        display_name: "Cairn agent".into(),
        service_type: ServiceType::OWN_PROCESS,
        start_type: ServiceStartType::AutoStart,
        error_control: ServiceErrorControl::Normal,
        // The library quotes these.
        executable_path: program.into(),
        launch_arguments: arguments,
        dependencies: Vec::new(),
        // A virtual account is not used, since a domain's policy often denies it the right to log on as a service.
        account_name: Some(r"NT AUTHORITY\LocalService".into()),
        account_password: Some(OsString::new()),
    };
    let service = match open()? {
        Some(service) => service.change_config(&entry).map(|()| service),
        None => connect()?.create_service(&entry, ServiceAccess::ALL_ACCESS),
    };
    let service = service.map_err(cannot("register"))?;
    service.set_description("Reports this machine to a Cairn hub.").map_err(cannot("describe"))?;
    if_known(restart_on_failure(&service)).map_err(cannot("set the recovery of"))?;
    if_known(service.set_config_service_sid_info(ServiceSidType::Unrestricted)).map_err(cannot("give a SID to"))?;
    if_known(security::drop_privileges(&service).map_err(Error::Winapi)).map_err(cannot("confine"))
}

/// Every Windows since Vista knows these settings. Wine does not.
fn if_known(set: Result<(), Error>) -> Result<(), Error> {
    set.or_else(|error| if code_of(&error) == Some(ERROR_INVALID_LEVEL) { Ok(()) } else { Err(error) })
}

fn restart_on_failure(service: &Service) -> Result<(), Error> {
    let restart =
        |seconds| ServiceAction { action_type: ServiceActionType::Restart, delay: Duration::from_secs(seconds) };
    service.update_failure_actions(ServiceFailureActions {
        reset_period: ServiceFailureResetPeriod::After(FORGET_FAILURES_AFTER),
        reboot_msg: None,
        command: None,
        actions: Some(RESTART_SECONDS.map(restart).into()),
    })?;
    service.set_failure_actions_on_non_crash_failures(true)
}

pub fn start() -> Result<(), String> {
    match open()?.ok_or("the service is not installed")?.start::<&str>(&[]) {
        // Windows has restarted the service already.
        Err(error) if code_of(&error) == Some(ERROR_SERVICE_ALREADY_RUNNING) => Ok(()),
        started => started.map_err(cannot("start")),
    }
}

pub fn stop() -> Result<(), String> {
    let Some(service) = open()? else { return Ok(()) };
    let mut was_asked = false;
    retry(TIME_TO_STOP, || {
        if service.query_status().map_err(cannot("query"))?.current_state == ServiceState::Stopped {
            return Ok(());
        }
        // A service that is still starting refuses to stop, and is asked again.
        if !was_asked {
            service.stop().map_err(cannot("stop"))?;
            was_asked = true;
        }
        Err(format!("the service {SERVICE_NAME} does not stop"))
    })
}

pub fn deregister() -> Result<(), String> {
    match open()?.map(|service| service.delete()) {
        Some(Err(error)) if code_of(&error) != Some(ERROR_SERVICE_MARKED_FOR_DELETE) => Err(cannot("remove")(error)),
        _ => Ok(()),
    }
}

fn connect() -> Result<ServiceManager, String> {
    let access = ServiceManagerAccess::CONNECT | ServiceManagerAccess::CREATE_SERVICE;
    ServiceManager::local_computer(None::<&str>, access).map_err(cannot("reach the manager of"))
}

fn open() -> Result<Option<Service>, String> {
    match connect()?.open_service(SERVICE_NAME, ServiceAccess::ALL_ACCESS) {
        Err(error) if code_of(&error) == Some(ERROR_SERVICE_DOES_NOT_EXIST) => Ok(None),
        opened => opened.map(Some).map_err(cannot("open")),
    }
}

fn cannot(verb: &str) -> impl Fn(Error) -> String {
    move |error| {
        let cause = match code_of(&error) {
            Some(ERROR_SERVICE_MARKED_FOR_DELETE) => {
                "it is still being removed. Close the Services window and Task Manager, and try again".into()
            }
            _ => cause_of(&error),
        };
        format!("cannot {verb} the service {SERVICE_NAME}: {cause}")
    }
}
