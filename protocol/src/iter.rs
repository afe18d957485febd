//! Sorting that keeps the agent small. Each use of `sort`, and each `collect` into an ordered map or
//! set, compiles a sort of its own: about 5 KB.

use std::cmp::Ordering;

pub trait IterExt: Iterator + Sized {
    /// As `collect`, but inserts the items one by one.
    fn collect_by_insert<C: Default + Extend<Self::Item>>(self) -> C {
        let mut collection = C::default();
        collection.extend(self);
        collection
    }

    /// Equal items keep their order.
    fn sorted_by(self, compare: impl Fn(&Self::Item, &Self::Item) -> Ordering) -> impl Iterator<Item = Self::Item> {
        let mut items = Vec::from_iter(self.map(Some));
        let order = order_of(items.len(), &|one, other| match (&items[one], &items[other]) {
            (Some(one), Some(other)) => compare(one, other),
            _ => Ordering::Equal,
        });
        order.into_iter().filter_map(move |index| items[index].take())
    }
}

impl<I: Iterator> IterExt for I {}

/// It is not generic, so every caller shares one compiled sort.
#[inline(never)]
fn order_of(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    order.sort_unstable_by(|&one, &other| compare(one, other).then(one.cmp(&other)));
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_is_that_of_a_stable_sort() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut items = Vec::from_iter((0..seed).map(|nth| (random.u8(..9), nth)));
            let ordered = Vec::from_iter(items.clone().into_iter().sorted_by(|one, other| one.0.cmp(&other.0)));
            items.sort_by_key(|item| item.0);
            assert_eq!(ordered, items);
        }
    }
}
