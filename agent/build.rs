//! Tells the agent its target triple, by which it finds its binary in a release, and the words of a recovery code.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=CAIRN_TARGET={}", env::var("TARGET").unwrap_or_default());
    // As one text, the list takes a quarter of the room that the library's table does.
    let words = bip39::Language::English.word_list().join(" ");
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("words"), words)
}
