//! Where a run hands work to `manage`.

use std::sync::Arc;

use super::{Ending, sampling::Shared, sending::Sender};
use crate::{
    log,
    manage::{
        Manager,
        mailbox::{Link, Mailbox},
    },
    settings::Settings,
};

/// `identity` is given only if this process holds the state directory, without which nothing can be journalled.
pub fn attach(
    settings: &Settings,
    identity: Option<&str>,
    shared: &Arc<Shared>,
    sender: &mut Sender,
) -> Option<Manager> {
    if !settings.manage.allows_anything() {
        return None;
    }
    let Some(identity) = identity else {
        log::warn("this run only reports: managing needs the state directory to itself");
        return None;
    };
    let shared = Arc::clone(shared);
    let mailbox = Arc::new(Mailbox::new(move || shared.ask_for_status_report()));
    sender.mailbox = Some(Arc::clone(&mailbox));
    Some(Manager::new(settings, identity, Link { client: sender.client.clone(), mailbox }))
}

/// `None` if the local API is off, or this run does not manage.
#[cfg(feature = "local-api")]
pub fn listen(
    settings: &Settings,
    identity: Option<&str>,
    shared: &Arc<Shared>,
    sender: &Sender,
) -> Result<Option<crate::local_api::Listening>, String> {
    let Some((identity, mailbox)) = identity.zip(sender.mailbox.clone()) else { return Ok(None) };
    let shared = Arc::clone(shared);
    crate::local_api::start(settings, identity, mailbox, Box::new(move || shared.lock().latest.clone()))
}

/// Reports, deals with the orders that this brings, and reports the result.
pub fn run_once(mut sender: Sender, manager: Option<Manager>) -> Ending {
    let verdict = sender.send_once();
    let Some(mut manager) = manager else { return Ending::SentOnce(verdict) };
    if verdict.is_err() {
        manager.serve_requests();
        return Ending::SentOnce(verdict);
    }
    manager.work_once();
    if manager.is_handing_over() {
        return Ending::HandOver;
    }
    sender.scan_afresh();
    Ending::SentOnce(sender.send_once())
}
