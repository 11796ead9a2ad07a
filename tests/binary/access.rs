//! Who gets in.

use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

#[test]
fn listening_beyond_loopback_needs_a_token_or_the_opt_out() {
    let home = Home::new();
    // `config check` binds nothing.
    for key in ["listen", "http"] {
        home.write("open.toml", format!("{key} = \"0.0.0.0:1\"\n"));
        home.run("config check open.toml").fails(2, "needs a token");
        run(home.command("config check open.toml").env("ANSPS_TOKEN", "t")).ok();
        run(home.command("config check open.toml").env("ANSPS_ALLOW_UNAUTHENTICATED", "1")).ok();
    }
}

#[test]
fn a_token_guards_both_ports_and_is_never_logged() {
    let home = Home::new();
    home.write("token", "s3cret\n");
    home.write("rows.svm", lines(0..10));
    let daemon = home.serve("--token-file token --log-level debug");
    for hello in ["", "ansps/1\n", "ansps/1 token=s3cre\n", "ansps/1 tokn=s3cret\n"] {
        let replies = daemon.say(format!("{hello}1 1:1\n"));
        assert!(
            replies.len() == 1 && replies[0].starts_with("error: ") && !replies[0].contains("s3cre"),
            "{replies:?}"
        );
    }
    for route in ["GET /", "GET /metrics", "GET /v1/model", "POST /v1/samples", "POST /v1/checkpoint"] {
        assert_eq!(daemon.request(route, "Authorization: Bearer s3cret2\r\n", "1 1:1\n").status, 401, "{route}");
    }
    assert_eq!([daemon.call("GET /healthz").status, daemon.call("GET /readyz").status], [200, 200]);
    assert_eq!(daemon.request("GET /", "Authorization: Basic OnMzY3JldA==\r\n", "").status, 200);
    home.run(&format!("send rows.svm --to {}", daemon.socket)).fails(1, "token is missing or wrong");
    home.run(&format!("send rows.svm --to {} --token-file token", daemon.socket)).ok();
    let status =
        run(home.command(&format!("status --json --http {}", daemon.http)).env("ANSPS_TOKEN", "s3cret")).json();
    daemon.stop();
    assert!(status["stored_rows"] == 10 && !(home.read("log") + &status.to_string()).contains("s3cre"));
}

#[test]
fn both_ports_speak_tls() {
    let home = Home::new();
    for name in ["own", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        home.write(&format!("{name}.pem"), made.cert.pem());
        home.write(&format!("{name}.key"), made.signing_key.serialize_pem());
    }
    home.write("rows.svm", lines(0..20_000));
    run(&mut home.serve_command("--tls-cert own.pem --tls-key other.key")).fails(2, "does not go with");
    let daemon = home.serve("--tls-cert own.pem --tls-key own.key");
    assert!(!exchange(&daemon.socket, b"1 1:1\n").starts_with(b"0"));
    assert!(!exchange(&daemon.http, b"GET /healthz HTTP/1.1\r\n\r\n").starts_with(b"HTTP/1.1 200"));
    home.run(&format!("send rows.svm --to {} --tls-ca own.pem", daemon.socket)).ok();
    home.run(&format!("status --http {} --tls-ca other.pem", daemon.http)).fails(1, "certificate");
    assert_eq!(
        home.run(&format!("status --json --http {} --tls-ca own.pem", daemon.http)).json()["stored_rows"],
        20_000
    );
}

#[test]
fn a_web_page_can_neither_feed_nor_read_a_loopback_daemon() {
    let home = Home::new();
    let daemon = home.serve("");
    let replies = daemon.say("POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: text/plain\r\n\r\n1 1:1\n");
    assert!(replies.len() == 1 && replies[0].starts_with("error: "));
    for headers in [
        "Origin: https://other.example\r\n",
        "Origin: null\r\n",
        "Sec-Fetch-Site: cross-site\r\n",
        "Host: rebound.example:80\r\nOrigin: http://rebound.example:80\r\n",
    ] {
        for route in ["POST /v1/samples", "GET /v1/model", "GET /metrics"] {
            assert_eq!(daemon.request(route, headers, "1 1:1\n").status, 403, "{route} {headers}");
        }
    }
    let own_page = format!("Origin: http://{}\r\nSec-Fetch-Site: same-origin\r\n", daemon.http);
    assert_eq!(daemon.request("GET /v1/status", &own_page, "").json()["stored_rows"], 0);
}

#[test]
fn the_data_folder_is_private() {
    let home = Home::new();
    std::fs::create_dir(home.path("ansps-data")).unwrap();
    std::fs::set_permissions(home.path("ansps-data"), PermissionsExt::from_mode(0o755)).unwrap();
    home.serve("").stop();
    for folder in ["ansps-data", "ansps-data/store", "ansps-data/checkpoints"] {
        assert_eq!(home.path(folder).metadata().unwrap().permissions().mode() & 0o777, 0o700, "{folder}");
    }
}
