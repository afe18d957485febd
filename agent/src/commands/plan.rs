//! `cairn-agent plan`: what a pass would do. It writes nothing, so it is safe beside a running agent.

use cairn_protocol::{orders::ItemState, text::one_line, token::Token};

use crate::{
    clock::now,
    hub::Client,
    manage::{control_loop::host_resources::HostResources, drivers, reconcile::Reconciler, records::spare},
    settings::Settings,
};

/// Returns the text to print.
pub fn preview(settings: &Settings, client: &Client, token: &Token) -> Result<String, String> {
    let host = client.poll(token, None).map_err(|fault| fault.message)?;
    if host.orders.is_none_or(|orders| orders.desired.is_none()) {
        return Ok("This host has no desired state. Nothing would change.\n".into());
    }
    let mut wanted = client.desired(token)?;
    let generation = wanted.stamp.generation;
    wanted.state.check().map_err(|fault| format!("generation {generation} would be refused: {fault}"))?;
    wanted.state.settle_versions();
    // An agent that has never run owns nothing.
    let identity = spare::identity(&settings.state_dir)?.unwrap_or_else(|| "none".into());
    let mut reconciler =
        Reconciler::new(drivers::enabled(settings, &identity), &settings.state_dir, settings.manage.undo_days);
    let others = HostResources::new(settings).preview(&wanted, &mut reconciler, now())?;
    let assessment = reconciler.assess(&wanted);
    if let Some((_, fault)) = assessment.failures.first() {
        return Err(format!("there is no plan, as the guests cannot be seen: {fault}"));
    }
    let changes = assessment.changes.iter().map(|change| match change.is_destructive() {
        true => ("needs a signature", change.to_string()),
        false => match reconciler.lack_of_room(change, &assessment, now()) {
            Some(why) => ("needs a signature", format!("{change}: {why}")),
            None => ("benign", change.to_string()),
        },
    });
    let refusals = assessment.refusals.iter().map(|(name, why)| ("refused", format!("{name}: {why}")));
    let holds = assessment.holds.iter().filter(|hold| assessment.refusal(&hold.guest).is_none()).map(|hold| {
        let class = match hold.state {
            ItemState::Working => "benign",
            ItemState::Undone => "undone",
            _ => "held",
        };
        (class, format!("{}: {}", hold.guest, hold.message))
    });
    let lines: String = changes
        .chain(holds)
        .chain(refusals)
        .chain(others)
        .map(|(class, what)| format!("  {class:<17}  {}\n", one_line(&what)))
        .collect();
    Ok(match lines.as_str() {
        "" => format!("The guests are as generation {generation} says. Nothing would change.\n"),
        lines => format!("For generation {generation}:\n{lines}"),
    })
}
