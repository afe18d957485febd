//! Whether a channel is failing, as its attempts show.

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::message::{Blame, Failure};

/// A channel is failing once it is known that a message will have waited this long.
const TOO_LATE_SECONDS: i64 = 300;

/// It begins with a failure, and ends only with a delivery.
#[derive(Clone, Serialize, Deserialize)]
pub struct Trouble {
    since: Timestamp,
    pub cause: String,
    /// False while it may be a passing fault.
    pub is_lasting: bool,
    /// True if only the operators' messages are refused, so that a customer's mail proves nothing.
    of_operators: bool,
}

/// How an attempt ended. `retry_at` is `None` if there will be no other.
pub struct Ended<'a> {
    pub failure: Option<&'a Failure>,
    pub is_for_customer: bool,
    pub retry_at: Option<Timestamp>,
}

pub fn after(earlier: Option<Trouble>, attempt: &Ended, now: Timestamp) -> Option<Trouble> {
    let Some(failure) = attempt.failure else { return earlier.filter(|it| it.of_operators && attempt.is_for_customer) };
    let is_about_one = matches!(failure.blame, Blame::Recipient | Blame::Message);
    // One customer's bad address is not the channel's fault.
    if is_about_one && attempt.is_for_customer {
        return earlier;
    }
    let since = earlier.as_ref().map_or(now, |it| it.since.min(now));
    let is_lasting = earlier.is_some_and(|it| it.is_lasting)
        || failure.blame == Blame::Channel
        || attempt.retry_at.is_none_or(|at| at.seconds_since(since) >= TOO_LATE_SECONDS);
    Some(Trouble { since, cause: failure.cause.clone(), is_lasting, of_operators: is_about_one })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each attempt is its blame, whether it is for a customer, and its time. A failure is retried a minute later.
    fn is_lasting(attempts: &[(Option<Blame>, bool, i64)]) -> Option<bool> {
        let step = |earlier, &(blame, is_for_customer, at): &(Option<Blame>, bool, i64)| {
            let (failure, now) = (blame.map(|blame| blame.because("no")), Timestamp::from_seconds(at));
            let retry_at = Some(now.plus_seconds(60));
            after(earlier, &Ended { failure: failure.as_ref(), is_for_customer, retry_at }, now)
        };
        attempts.iter().fold(None, step).map(|trouble| trouble.is_lasting)
    }

    #[test]
    fn trouble_lasts_if_it_is_for_good_or_long_and_only_a_delivery_that_disproves_it_ends_it() {
        let [gone, busy, refused] = [Blame::Channel, Blame::Service, Blame::Message].map(Some);
        assert_eq!(is_lasting(&[(gone, false, 0)]), Some(true));
        assert_eq!(is_lasting(&[(gone, false, 0), (busy, false, 5)]), Some(true));
        assert_eq!(is_lasting(&[(busy, false, 0), (busy, true, 239)]), Some(false));
        assert_eq!(is_lasting(&[(busy, false, 0), (busy, true, 240)]), Some(true));
        assert_eq!(is_lasting(&[(busy, false, 0), (None, true, 60), (busy, false, 600)]), Some(false));
        assert_eq!(is_lasting(&[(refused, true, 0), (refused, true, 600)]), None);
        assert_eq!(is_lasting(&[(refused, false, 0), (None, true, 60), (refused, false, 600)]), Some(true));
        assert_eq!(is_lasting(&[(gone, false, 0), (None, false, 60)]), None);
    }
}
