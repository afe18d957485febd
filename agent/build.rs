//! Tells the agent its target triple, by which it finds its binary in a release.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=CAIRN_TARGET={}", std::env::var("TARGET").unwrap_or_default());
}
