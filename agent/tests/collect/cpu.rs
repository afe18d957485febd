use cairn_agent::collect::Scanner;
use cairn_fakes::fixture::{Fixture, problems};
use cairn_protocol::report::{Cpu, Process};

fn readings<const N: usize>(columns: [&str; N]) -> [Cpu; N] {
    let files = columns.map(|columns| format!("cpu  {columns}\ncpu0 0 0 0 0\ncpu1 0 0 0 0\nctxt 9\n"));
    Fixture::default().samples("proc/stat", files).map(|report| report.cpu.unwrap())
}

#[test]
fn one_reading_or_two_equal_ones_say_nothing() {
    for cpu in readings(["50 0 50 900 0 0 0 0 0 0"; 2]) {
        assert_eq!(cpu, Cpu { cores: Some(2), ..Cpu::default() });
    }
}

#[test]
fn a_column_that_steps_back_is_taken_as_still() {
    let [_, cpu] = readings(["100 0 0 100 50 0 0 0 0 0", "200 0 0 1000 49 0 0 0 0 0"]);
    assert_eq!((cpu.used_pct, cpu.iowait_pct), (Some(10.0), Some(0.0)));
}

#[test]
fn guest_time_is_counted_once_and_iowait_is_not_use() {
    let [_, cpu] = readings(["0 0 0 0 0 0 0 0 0 0", "300 0 50 400 200 0 0 50 300 0"]);
    assert_eq!((cpu.used_pct, cpu.iowait_pct, cpu.steal_pct), (Some(40.0), Some(20.0), Some(5.0)));
}

#[test]
fn a_reset_is_a_new_baseline_even_with_four_columns() {
    let used = readings(["500 0 0 90000", "600 0 0 10", "625 0 0 85"]).map(|cpu| cpu.used_pct);
    assert_eq!(used, [None, None, Some(25.0)]);
}

#[test]
fn top_processes_are_shares_of_the_machine_and_carry_no_arguments() {
    let host = Fixture::default();
    let process = |pid: u32, name: &str, ticks: u32, started: u32, pages: u32| {
        let stat = format!("{pid} ({name}) S 1 1 1 0 -1 0 0 0 0 0 {ticks} 0 0 0 20 0 1 0 {started} 999 {pages} 0\n");
        host.write(&format!("proc/{pid}/stat"), stat).write(&format!("proc/{pid}/cmdline"), "x\0--password=hunter2");
    };
    host.write("proc/stat", "cpu  0 0 0 0\n").write("proc/99/stat", "99 (cut sh");
    (1..=7).for_each(|pid| process(pid, "idle", 5000, 1, pid));
    let mut scanner = Scanner::new(&host.options());
    assert_eq!(scanner.scan().processes.unwrap().by_cpu, None);

    host.write("proc/stat", "cpu  400 0 0 600\n");
    process(1, "odd) (name", 5100, 1, 1);
    process(2, "reused", 300, 77, 2);
    let processes = scanner.scan().processes.unwrap();
    assert!(!serde_json::to_string(&processes).unwrap().contains("hunter2"));
    let share = |process: Process| (process.name.unwrap(), process.cpu_pct.unwrap());
    let by_cpu: Vec<_> = processes.by_cpu.unwrap().into_iter().map(share).collect();
    assert_eq!(by_cpu, [("reused".to_owned(), 30.0), ("odd) (name".to_owned(), 10.0)]);
    let by_memory: Vec<_> = processes.by_memory.unwrap().iter().map(|process| process.pid.unwrap()).collect();
    assert_eq!((processes.count, by_memory), (Some(7), vec![7, 6, 5, 4, 3]));
}

#[test]
fn processes_that_are_hidden_or_cannot_be_read_are_told() {
    let host = Fixture::default();
    host.write("proc/7/stat", "7 (a) S 1 1 1 0 -1 0 0 0 0 0 1 0 0 0 20 0 1 0 5 999 3 0\n")
        .write("proc/8/stat", "8 (cut");
    let report = Scanner::new(&host.options()).scan();
    let said = problems(&report, "processes");
    assert!(said[0].starts_with("cannot read 1 of the processes") && said[1].ends_with("hides other users' processes"));
}
