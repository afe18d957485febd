//! Small C programs that tests build.

use std::{fs, path::Path};

use crate::{Process, process::outside_command};

/// A library for `LD_PRELOAD` that puts a program's wall clock back by `DAYS_AGO`, which may be a fraction.
pub const TIME_MACHINE: &str = r#"
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *time) {
    int failed = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec -= 86400 * atof(getenv("DAYS_AGO"));
    return failed;
}"#;

/// Builds a C program or, given `-shared`, a library.
pub fn compile(source: &str, to: &Path, flags: &[&str]) {
    fs::write(to.with_extension("c"), source).unwrap();
    Process::run(outside_command("gcc").args(flags).arg("-o").arg(to).arg(to.with_extension("c"))).succeeded();
}
