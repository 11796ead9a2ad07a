fn main() -> std::process::ExitCode {
    ansps::run()
}
