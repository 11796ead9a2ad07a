//! How the daemon's threads share the cores. Only Linux sets these for one thread, so elsewhere nothing changes.

/// The kernel's shortest turn on a core.
#[cfg(target_os = "linux")]
const SHORT_TURN_NANOSECONDS: u64 = 100_000;

/// Gives this thread a smaller share of a busy core.
pub fn lower(niceness: i32) {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(niceness);
    }
}

/// Lets this thread take a core from a pass as soon as it wakes, with no larger share. Linux heeds it from 6.12 on.
#[cfg(target_os = "linux")]
pub fn ask_for_short_turns() {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: 0,
        sched_flags: libc::SCHED_FLAG_KEEP_POLICY as u64,
        sched_nice: rustix::process::getpriority_process(None).unwrap_or(0),
        sched_priority: 0,
        sched_runtime: SHORT_TURN_NANOSECONDS,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads `attributes`, which has the size that it states. A refusal is harmless.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

#[cfg(not(target_os = "linux"))]
pub fn ask_for_short_turns() {}
