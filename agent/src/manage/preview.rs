//! `cairn-agent plan`: what a pass would do. It writes nothing, so it is safe beside a running agent.

use cairn_protocol::token::Token;

use super::{drivers, premises::Premises, reconcile::Reconciler};
use crate::{hub::Client, log, settings::Settings, state};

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
    let identity = match state::read_identity(&settings.state_dir) {
        // An agent that has never run owns nothing.
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => "none".into(),
        read => {
            read.map_err(|error| format!("cannot read the identity in {}: {error}", settings.state_dir.display()))?
        }
    };
    let mut reconciler = Reconciler::new(drivers(settings, &identity));
    let survey = reconciler.survey(&wanted);
    if let Some((_, fault)) = survey.failures.first() {
        return Err(format!("there is no plan, as the guests cannot be seen: {fault}"));
    }
    let changes = survey.changes.iter().map(|change| match change.is_destructive() {
        true => ("needs a signature", change.to_string()),
        false => ("benign", change.to_string()),
    });
    let refusals = survey.refusals.iter().map(|(name, why)| ("refused", format!("{name}: {why}")));
    let others = Premises::new(settings).preview(&wanted, &mut reconciler)?;
    let lines: String = changes
        .chain(refusals)
        .chain(others)
        .map(|(class, what)| format!("  {class:<17}  {}\n", log::plain(&what)))
        .collect();
    Ok(match lines.as_str() {
        "" => format!("The guests are as generation {generation} says. Nothing would change.\n"),
        lines => format!("For generation {generation}:\n{lines}"),
    })
}
