//! An S3 client, as the `AWS_*` variables describe it.

use std::io;
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{BackoffConfig, ClientOptions, RetryConfig};

/// A request is repeated for this long. Whoever made it tries again later, or reports it.
const RETRY_FOR: Duration = Duration::from_secs(15);
const MOST_RETRIES: usize = 6;
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(4);
/// A large object takes any time, but a silent server is given up on.
const SILENCE: Duration = Duration::from_secs(30);

pub fn client(bucket: &str) -> io::Result<AmazonS3> {
    let builder = AmazonS3Builder::from_env();
    if !has_credentials(&builder) {
        return Err(io::Error::other(
            "S3 needs keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_EC2_METADATA_DISABLED=false for \
             the role of this EC2 instance, or AWS_SKIP_SIGNATURE=true for a public bucket",
        ));
    }
    let endpoint = [Key::S3Endpoint, Key::Endpoint].iter().find_map(|key| builder.get_config_value(key));
    if endpoint.as_ref().is_some_and(|url| !url.contains("://") || reqwest::Url::parse(url).is_err()) {
        return Err(io::Error::other("AWS_ENDPOINT_URL is not a URL that starts with https:// or http://"));
    }
    let is_plain = endpoint.is_some_and(|url| url.starts_with("http://"));
    let options = ClientOptions::new().with_allow_http(is_plain).with_timeout_disabled().with_read_timeout(SILENCE);
    let backoff = BackoffConfig { init_backoff: FIRST_BACKOFF, max_backoff: LONGEST_BACKOFF, ..Default::default() };
    let retry = RetryConfig { backoff, max_retries: MOST_RETRIES, retry_timeout: RETRY_FOR };
    // It fails only if the program has chosen one already.
    #[allow(deprecated, reason = "it lacks post-quantum keys, and the other provider needs a long C build")]
    let _ = tokio_rustls::rustls::crypto::ring::default_provider().install_default();
    builder.with_bucket_name(bucket).with_client_options(options).with_retry(retry).build().map_err(io::Error::other)
}

/// With none, the client would ask the cloud's metadata address. That must be the user's choice.
fn has_credentials(builder: &AmazonS3Builder) -> bool {
    let has = |key| builder.get_config_value(&key).is_some_and(|value| !value.is_empty());
    let is_set_to = |variable, word: &str| std::env::var(variable).is_ok_and(|value| value.eq_ignore_ascii_case(word));
    has(Key::AccessKeyId)
        || (has(Key::WebIdentityTokenFile) && has(Key::RoleArn))
        || has(Key::ContainerCredentialsRelativeUri)
        || (has(Key::ContainerCredentialsFullUri) && has(Key::ContainerAuthorizationTokenFile))
        || is_set_to("AWS_SKIP_SIGNATURE", "true")
        || is_set_to("AWS_EC2_METADATA_DISABLED", "false")
}
