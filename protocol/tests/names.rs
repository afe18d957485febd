//! Some enums are spelled by serde on the wire, and by strum in messages and reports. The two must agree.
#![cfg(feature = "manage")]

use cairn_protocol::{
    command::{Action, Outcome},
    desired::{Class, Kind, Protocol, Role},
};
use serde::Serialize;
use serde_json::json;
use strum::VariantArray;

fn assert_one_spelling<T: Copy + Serialize + VariantArray>(name: fn(T) -> &'static str) {
    for &variant in T::VARIANTS {
        assert_eq!(json!(variant), name(variant));
    }
}

#[test]
fn each_variant_has_the_name_that_is_on_the_wire() {
    assert_one_spelling(Action::name);
    assert_one_spelling(Outcome::name);
    assert_one_spelling(Class::name);
    assert_one_spelling(Kind::name);
    assert_one_spelling(Protocol::name);
    assert_one_spelling(Role::name);
}
