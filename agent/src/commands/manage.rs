//! The commands `undo`, `reset`, `backup` and `restore`. Each returns the text to print.

use std::{fmt::Write, path::Path};

use cairn_protocol::{desired::Name, text::one_line};

use crate::{
    clock::now,
    enrol::Restoring,
    log,
    manage::{
        backup::{key_recovery::RecoveredKey, restore},
        driver::no_salt,
        drivers,
        keys::{backup::BackupKey, escrow},
        reconcile::Reconciler,
        records::{
            desired::DesiredState,
            requests::{self, Answer, RequestFile, RequestKind},
            spare,
        },
        storage,
        undo::point::{self, Point},
    },
    settings::Settings,
    state::{StateDir, Unavailable},
};

/// Puts back the point numbered `to`, or else the point from before the last change that has not been undone.
pub fn undo(settings: &Settings, guest: &str, to: Option<u32>) -> Answer {
    let guest = name(guest)?;
    let own = points(&look(settings)?, Some(&guest));
    let see = format!("see `cairn-agent undo --list {guest}`");
    let to = match (to, point::last_change(&own)) {
        _ if own.is_empty() => return Err(format!("{guest} has no undo point: see `cairn-agent undo --list`")),
        (Some(to), _) if own.iter().any(|point| point.number == to) => to,
        (Some(to), _) => return Err(format!("{guest} has no undo point {to}: {see}")),
        (None, Some(point)) => point.number,
        (None, None) => return Err(format!("each change to {guest} is undone already: {see}, and choose with --to")),
    };
    ask(settings, RequestKind::Undo { guest, to })
}

pub fn list_points(settings: &Settings, guest: Option<&str>) -> Answer {
    let (guest, reconciler) = (guest.map(name).transpose()?, look(settings)?);
    let all = points(&reconciler, guest.as_deref());
    if all.is_empty() {
        return Ok("No undo point is kept.\n".into());
    }
    let width = all.iter().map(|point| point.guest.len()).fold(5, usize::max);
    let mut text = format!(
        "{:width$}  POINT  {:24}  {:24}  {:>9}  RAN, AND WHAT CAME NEXT\n",
        "GUEST", "TAKEN", "KEPT UNTIL", "SIZE"
    );
    for point @ Point { guest, number, before, .. } in &all {
        let [taken, until] =
            [point.taken_at, reconciler.undo.as_reported(point).kept_until].map(|at| at.floor(1).to_string());
        let size = point::size_in_words(point.size_bytes);
        let mut keepers = reconciler.drivers.iter().filter(|driver| driver.kept().contains(point));
        let lost = keepers.find_map(|driver| driver.check_whole(point).err());
        let before = lost.map_or(before.clone(), |fault| format!("{before}. UNUSABLE: {fault}"));
        let what = one_line(&format!("{}; {before}", point.image.as_deref().unwrap_or("(not known)")));
        let _ = writeln!(text, "{guest:width$}  {number:<5}  {taken:24}  {until:24}  {size:>9}  {what}");
    }
    Ok(text)
}

pub fn reset(settings: &Settings, guest: &str) -> Answer {
    ask(settings, RequestKind::Reset { guest: name(guest)? })
}

pub fn back_up(settings: &Settings, waits: bool, afresh: bool) -> Answer {
    let (directory, policy) = (&settings.state_dir, &settings.manage.policy);
    check_guests(settings)?;
    if !policy.restic && policy.drives.is_empty() && settings.manage.proxmox.backup_storages.is_empty() {
        return Err("these settings name no repository or drive to back up to: set manage.restic.repositories, \
                    manage.storage.drives or manage.proxmox.backup_storages"
            .into());
    }
    identity(directory)?;
    let is_running = requests::is_agent_running(directory);
    if !storage::in_force(directory)?.iter().any(|it| it.storage.backup.is_some()) {
        let agent = if is_running { "" } else { "no agent is running, and " };
        return Err(format!(
            "{agent}no storage has a backup policy on this host: give it one with `cairn storage set HOST ID --role backup`"
        ));
    }
    if restore::is_unfinished(directory) {
        return Err("no backup is taken until the restore is finished: see `cairn-agent plan`".into());
    }
    let request_file = RequestFile::for_backups(directory);
    let request = request_file.submit(RequestKind::Backup { afresh })?;
    match (is_running, waits) {
        (false, _) => Err("no agent is running, so no backup has been taken. It takes one when it next runs".into()),
        (true, false) => {
            Ok("The running agent has been asked for a backup. With --wait, this tells how it went.\n".into())
        }
        (true, true) => {
            request_file.wait_for(&request).unwrap_or_else(|| Err("the agent stopped before it had finished".into()))
        }
    }
}

pub fn restore(settings: &Settings, options: &Restoring, ends: bool) -> Answer {
    let directory = &settings.state_dir;
    if ends {
        return Ok(match restore::end(directory)? {
            true => {
                "The agent stops restoring: it makes each desired guest that is missing now empty, and takes backups.\n"
            }
            false => "No restore is under way. To start a guest without its data, run `cairn-agent reset GUEST`.\n",
        }
        .into());
    }
    if options.code_file.is_none() && options.wrapped_keys.is_none() {
        BackupKey::read(directory)?.ok_or("this host has no backup key: give its recovery code with --code-file")?;
        restore::begin(directory, options.before, None)?;
    } else {
        let (code_file, wrapped_keys) = (options.code_file.as_deref(), options.wrapped_keys.as_deref());
        let recovered =
            RecoveredKey::open(settings, code_file, wrapped_keys, &escrow::all(directory).unwrap_or_default())?;
        recovered.save(directory, options.before, None)?;
    }
    let when = if requests::is_agent_running(directory) { "Within a minute" } else { "When it next runs" };
    Ok(format!("{when}, the agent restores each desired guest that is not there. It overwrites none that is.\n"))
}

/// Has the running agent carry out a request. If no agent is running, this process does it.
fn ask(settings: &Settings, kind: RequestKind) -> Answer {
    let directory = &settings.state_dir;
    check_guests(settings)?;
    let (identity, request_file) = (identity(directory)?, RequestFile::for_guests(directory));
    let request = request_file.submit(kind)?;
    if requests::is_agent_running(directory) {
        log::info("asked the running agent");
    }
    loop {
        if let Some(answer) = request_file.wait_for(&request) {
            return answer;
        }
        match StateDir::lock(directory) {
            Ok(_alone) => {
                // Submit the request again, since an agent that stopped half-way has removed it.
                let request = request_file.submit(request.kind)?;
                let mut reconciler =
                    Reconciler::new(drivers::enabled(settings, &identity), directory, settings.manage.undo_days);
                reconciler.serve(&request_file, DesiredState::load(directory).published(), now(), &|_| {});
                return request_file
                    .answer_to(&request)
                    .unwrap_or_else(|| Err("its outcome could not be written".into()));
            }
            Err(Unavailable::InUse) => {}
            Err(Unavailable::Unusable(error)) => return Err(format!("cannot use {}: {error}", directory.display())),
        }
    }
}

/// Observes the guests. It changes nothing, so it is safe beside a running agent.
fn look(settings: &Settings) -> Result<Reconciler, String> {
    check_guests(settings)?;
    let drivers = drivers::enabled(settings, &identity(&settings.state_dir)?);
    let mut reconciler = Reconciler::new(drivers, &settings.state_dir, settings.manage.undo_days);
    reconciler.observe(&no_salt()).failures.pop().map_or(Ok(reconciler), |(_, fault)| Err(fault))
}

fn points(reconciler: &Reconciler, guest: Option<&str>) -> Vec<Point> {
    let all = reconciler.drivers.iter().flat_map(|driver| driver.kept());
    all.filter(|point| guest.is_none_or(|guest| point.guest == guest)).collect()
}

fn check_guests(settings: &Settings) -> Result<(), &'static str> {
    let why = "these settings allow no guests: run this as root, or give the agent's file with --config";
    settings.manage.allows_guests().then_some(()).ok_or(why)
}

fn identity(directory: &Path) -> Result<String, String> {
    spare::identity(directory)?.ok_or_else(|| {
        format!("no agent has run with its state in {}: run this as root, or give --state-dir", directory.display())
    })
}

/// Checks a guest's name. The error does not repeat it, since it may be a secret typed in the wrong place.
fn name(typed: &str) -> Result<String, String> {
    typed.parse::<Name>().map(|name| name.to_string()).map_err(|why| format!("that is not a guest's name: {why}"))
}
