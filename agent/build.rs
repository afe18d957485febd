//! Tells the agent its target triple, by which it finds its binary in a release, and the words of a recovery code.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
    process::Command,
};

/// The agent as it ships aborts at a panic, and so never reads these tables. They would be an eighth of its size.
const WITHOUT_UNWINDING: &str = "SECTIONS { /DISCARD/ : { EXCLUDE_FILE(*crtbegin* *crtend*) *(.eh_frame) *(.gcc_except_table*) } } INSERT AFTER .text;";

fn main() -> io::Result<()> {
    let variable = |name| env::var(name).unwrap_or_default();
    let (target, out) = (variable("TARGET"), variable("OUT_DIR"));
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=CAIRN_TARGET={target}");
    // A build script is told neither the profile's name nor how it panics. Only `agent` has this level.
    if target == "x86_64-unknown-linux-musl" && variable("OPT_LEVEL") == "z" {
        fs::write(Path::new(&out).join("small.ld"), WITHOUT_UNWINDING)?;
        println!("cargo::rustc-link-arg-bins=-T{out}/small.ld");
        println!("cargo::rustc-link-arg-bins=-Wl,--no-eh-frame-hdr");
        // Rust's own linker can merge functions that came out the same, which Debian's cannot.
        if let Some(folder) = bundled_linker().filter(|_| variable("RUSTC_LINKER").is_empty()) {
            for argument in [&format!("-B{}", folder.display()), "-fuse-ld=lld", "-Wl,--icf=all", "-Wl,-O2"] {
                println!("cargo::rustc-link-arg-bins={argument}");
            }
        }
    }
    // As one text, the list takes a quarter of the room that the library's table does.
    fs::write(Path::new(&out).join("words"), bip39::Language::English.word_list().join(" "))
}

/// `None` where Rust came without one, as it does from some distributions.
fn bundled_linker() -> Option<PathBuf> {
    let printed = Command::new(env::var_os("RUSTC")?).args(["--print", "target-libdir"]).output().ok()?.stdout;
    let folder = Path::new(String::from_utf8(printed).ok()?.trim()).with_file_name("bin").join("gcc-ld");
    folder.join("ld.lld").exists().then_some(folder)
}
