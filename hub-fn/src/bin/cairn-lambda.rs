#[tokio::main(flavor = "current_thread")]
async fn main() -> std::process::ExitCode {
    cairn_hub::lambda::main().await
}
