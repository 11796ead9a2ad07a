#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: ansps::HugePages = ansps::HugePages;

fn main() -> std::process::ExitCode {
    ansps::run()
}
