//! Probes, config checks and upgrades.

use crate::harness::*;

#[test]
fn health_needs_neither_the_token_nor_the_certificate() {
    let home = Home::new();
    let made = rcgen::generate_simple_self_signed(["ansps.example".to_owned()]).unwrap();
    home.write("cert", made.cert.pem());
    home.write("key", made.signing_key.serialize_pem());
    home.write("token", "t");
    for options in ["", "--token-file token", "--token-file token --tls-cert cert --tls-key key"] {
        let daemon = home.serve(options);
        home.write("probe.toml", format!("http = {:?}", daemon.http.replace("127.0.0.1", "0.0.0.0")));
        assert_eq!(home.run("health --config probe.toml").ok(), "ready\n");
        assert_eq!(run(home.command("health --live").env("ANSPS_HTTP", &daemon.http)).ok(), "ok\n");
    }
    home.run("health --http unix:nobody").fails(1, "cannot reach a daemon");
}

#[test]
fn config_check_and_serve_refuse_the_same_configs_with_the_same_code() {
    let home = Home::new();
    home.write("file", "not a model");
    for (config, cause) in [
        ("initial_model = 'missing'", "--initial-model"),
        ("initial_model = 'file'", "--initial-model"),
        ("token_file = 'missing'", "--token-file"),
        ("data_dir = 'file/data'", "is not a folder"),
        ("listen = 'unix:same'\nhttp = 'unix:same'", "its own address"),
    ] {
        home.write("bad.toml", config);
        home.run("config check bad.toml").fails(2, cause);
        home.run("serve --config bad.toml").fails(2, cause);
    }
}

#[test]
fn the_failing_gauge_stands_until_a_checkpoint_works() {
    let home = Home::new();
    let daemon = home.serve("--export json");
    daemon.say(lines(0..10));
    daemon.settled(10);
    home.write("ansps-data/checkpoints/latest.json/in-the-way", "");
    assert_eq!((daemon.call("POST /v1/checkpoint").status, daemon.metric("ansps_checkpoint_failing")), (500, 1.0));
    std::fs::remove_dir_all(home.path("ansps-data/checkpoints/latest.json")).unwrap();
    assert_eq!((daemon.call("POST /v1/checkpoint").status, daemon.metric("ansps_checkpoint_failing")), (200, 0.0));
}

/// The names and contents of the store's files, but for the hidden ones.
fn store_files(home: &Home) -> Vec<(String, Vec<u8>)> {
    let entries = home.path("data/store").read_dir().unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| !name.starts_with('.'));
    names.sort();
    names.into_iter().map(|name| (name.clone(), home.bytes(&format!("data/store/{name}")))).collect()
}

#[test]
fn a_version_1_folder_takes_new_rows_beside_its_own_and_nothing_twice() {
    let home = Home::of_release("v1");
    let released = store_files(&home);
    let mut rows = home.read("rows.txt");
    let file = home.bytes("inbox/first.parquet");
    std::fs::remove_file(home.path("inbox/first.parquet")).unwrap();
    home.serve("--data-dir data").stop();
    assert!(store_files(&home) == released, "opening upgrades nothing");

    for (name, new) in [("first", "spam | first\n"), ("second", "ham | second\n")] {
        home.write(&format!("inbox/{name}.parquet"), &file);
        let daemon = home.serve("--data-dir data");
        assert_eq!(daemon.say("ansps/1 producer=fixture\n"), ["ok next=41"]);
        let repeat = daemon.request("POST /v1/samples", "Idempotency-Key: fixture\r\n", "ham | keyed 3:0.5\n");
        assert_eq!(repeat.json()["duplicates"], 1);
        wait_for("the file to be known", || {
            (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") == 1.0).then_some(())
        });
        daemon.say(new);
        daemon.stop();
        let dump = home.run("store dump --data-dir data").ok();
        let added = dump.strip_prefix(&rows).expect("the earlier rows are dumped the same");
        assert!(added.lines().count() == 1 && added.contains(name), "{added}");
        rows = dump;
    }
    let (old, new): (Vec<_>, Vec<_>) = store_files(&home).into_iter().partition(|file| released.contains(file));
    assert!(old == released);
    assert!(new.len() == 1 && new[0].1.starts_with(b"ANSPSLOG\x03\0\0\0"));
}
