//! A report as one caller may see it.

use cairn_model::{Scope, hidden, storage};
use cairn_protocol::report::Report;

use crate::platform::Call;

/// Hides the secrets in a report, unless the caller can sign ops. A waiting change can quote an action's parameters,
/// and an error can quote anything.
pub fn shown_report(call: &Call, mut report: Report) -> Report {
    if call.caller.holds(Scope::OpsSign) {
        return report;
    }
    storage::quoting_texts(&mut report).for_each(hidden::hide_in_text);
    report.problems.iter_mut().flatten().flat_map(|problem| &mut problem.message).for_each(hidden::hide_in_text);
    if let Some(account) = &mut report.management {
        account.problems.iter_mut().for_each(hidden::hide_in_text);
        account.op_results.iter_mut().for_each(|result| hidden::hide_in_text(&mut result.message));
        account.blocked.iter_mut().flatten().for_each(|intent| hidden::hide_in_params(&mut intent.params));
        account.items.iter_mut().for_each(|item| hidden::hide_in_text(&mut item.message));
    }
    report
}
