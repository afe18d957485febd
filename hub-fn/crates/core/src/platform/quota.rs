//! Limits on how much is stored. Most apply to each customer, so that one customer cannot use up what another needs.

use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use cairn_model::{ApiError, ApiResult, CustomerId, Reach};

/// The limit for one customer's items, or for the fleet-wide ones if `owner` is `None`.
///
/// A caller who is not limited to some customers gets twice a customer's limit, so that a customer who has filled its
/// quota cannot stop the fleet's operators from acting on its hosts.
pub fn limit_for(limit: usize, owner: Option<&CustomerId>, caller: &Reach) -> usize {
    if owner.is_some() && caller.only().is_none() { 2 * limit } else { limit }
}

/// Refuses another of `what` if `taken` has reached a limit that holds for the whole fleet.
pub fn check_room(taken: usize, limit: usize, what: &str) -> ApiResult<()> {
    if taken < limit { Ok(()) } else { Err(ApiError::limit_exceeded(format!("the limit is {limit} {what}"))) }
}

/// Refuses another of `what` if `taken` has reached the owner's limit, which is 1,000 before [`limit_for`] applies.
pub fn check_count(what: &str, taken: usize, owner: Option<&CustomerId>, caller: &Reach) -> ApiResult<()> {
    let thousands = limit_for(1, owner, caller);
    if taken < thousands * 1000 {
        return Ok(());
    }
    let whom = owner.map_or("the whole fleet".into(), |id| format!("the customer {id}"));
    let message = format!("the limit is {thousands},000 {what} for {whom}; a wider one can replace many");
    Err(ApiError::limit_exceeded(message))
}

/// Drops items until their total weight is within `capacity`, and returns how many it dropped. Each time, it drops the
/// first item of the owner whose items weigh most.
pub fn evict<T, Owner: Ord>(
    items: &mut Vec<T>,
    capacity: usize,
    owner: impl Fn(&T) -> Owner,
    weight: impl Fn(&T) -> usize,
) -> usize {
    let weights: Vec<usize> = items.iter().map(weight).collect();
    let mut total: usize = weights.iter().sum();
    if total <= capacity {
        return 0;
    }
    let mut shares = BTreeMap::<Owner, (usize, VecDeque<usize>)>::new();
    for (index, item) in items.iter().enumerate() {
        let (held, indices) = shares.entry(owner(item)).or_default();
        *held += weights[index];
        indices.push_back(index);
    }
    let (mut heaviest, mut is_kept) = (BinaryHeap::from_iter(shares.into_values()), vec![true; items.len()]);
    while total > capacity
        && let Some((held, mut indices)) = heaviest.pop()
        && let Some(index) = indices.pop_front()
    {
        (is_kept[index], total) = (false, total - weights[index]);
        heaviest.push((held - weights[index], indices));
    }
    let mut verdicts = is_kept.into_iter();
    items.retain(|_| verdicts.next().unwrap_or(true));
    weights.len() - items.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whoever_has_the_most_loses_their_oldest() {
        let left = |capacity| {
            let mut items = vec!["a1", "b1", "b2", "b3", "a2", "b4", "b5", "c1"];
            let dropped = evict(&mut items, capacity, |item| item.as_bytes()[0], |_| 1);
            (dropped, items.join(" "))
        };
        assert_eq!(left(8), (0, "a1 b1 b2 b3 a2 b4 b5 c1".into()));
        assert_eq!(left(5), (3, "a1 a2 b4 b5 c1".into()));
        assert_eq!(left(3), (5, "a2 b5 c1".into()));
        assert_eq!(left(0), (8, String::new()));
    }

    #[test]
    fn a_customer_that_is_full_leaves_room_for_the_fleets_operators() {
        let acme: CustomerId = "acme".parse().unwrap();
        let fits = |taken, owner, caller: &Reach| check_count("things", taken, owner, caller).is_ok();
        assert_eq!([999, 1000].map(|taken| fits(taken, Some(&acme), &Reach::one(acme.clone()))), [true, false]);
        assert_eq!([1999, 2000].map(|taken| fits(taken, Some(&acme), &Reach::FLEET)), [true, false]);
        assert_eq!([999, 1000].map(|taken| fits(taken, None, &Reach::FLEET)), [true, false]);
    }
}
