//! What `replay --plot`, the status page and the demo show.

use serde_json::json;

use crate::harness::{Home, wait_for};

const DAY_AHEAD: &str = "--auto --loss squared --key-columns shop --horizon 1d --interval 0.9";

/// Each day, one shop sells 1 more and the other 3 more.
fn two_shops(days: i64) -> String {
    let row = |day: i64, shop: &str, label: i64| {
        let time = chrono::DateTime::from_timestamp(1_700_006_400 + day * 86_400, 0).unwrap().to_rfc3339();
        format!("{}\n", json!({ "time": time, "shop": shop, "label": label }))
    };
    (0..days).map(|day| row(day, "a", day) + &row(day, "b", 100 + 3 * day)).collect()
}

#[test]
fn the_naive_forecast_is_the_last_label_that_could_be_known() {
    let home = Home::new();
    home.write("rows", two_shops(40));
    for (options, error) in [
        (DAY_AHEAD, 2.0),
        (&DAY_AHEAD.replace("1d", "3d"), 6.0),
        (&format!("{DAY_AHEAD} --label-delay 4d"), 8.0),
        // With no keys it is the mean of both shops, so the error is half the mean distance between them.
        ("--loss squared", 79.5),
    ] {
        let result = home.run(&format!("replay rows {options} --block 1d --skip 40 --json")).json();
        assert_eq!(result["naive_mean_absolute_error"], error, "{options}");
    }
    let printed = home.run(&format!("replay rows {DAY_AHEAD} --block 1d --plot p.svg --predictions p.csv")).ok();
    let predictions = home.read("p.csv");
    assert!(predictions.starts_with("row,time,label,prediction,score,lower,upper\n"), "{predictions}");
    // The first rows come before there are residuals enough for an interval.
    let ends = predictions.lines().skip(1).map(|line| line.rsplit(',').next().unwrap());
    let uppers: Vec<f64> = ends.skip_while(|end| end.is_empty()).map(|end| end.parse().unwrap()).collect();
    assert!(uppers.len() >= 40 && uppers.iter().all(|upper| (0.0..1000.0).contains(upper)), "{predictions}");
    assert!(printed.contains("% within the interval") && printed.contains("\nblend "), "{printed}");
    assert!(home.read("p.svg").contains("the mean of 2 rows") && home.read("p.svg").contains("<polygon"));
}

#[test]
fn columns_are_ranked_whatever_their_units_and_their_names_stay_text() {
    let home = Home::new();
    let row = |row: u32| {
        let [large, small] = [row % 2, row / 2 % 2];
        let kind = ["x", "y=z"][small as usize];
        format!("{}\n", json!({ "label": 3 * large + small, "<b>&\u{1}": 1000 * large, "kind": kind }))
    };
    home.write("rows", (0..800).map(row).collect::<String>());
    let columns = &home.run("replay rows --loss squared --json --plot p.svg").json()["columns"];
    assert!(columns[1]["name"] == "kind" && (columns[0]["share"].as_f64().unwrap() - 0.75).abs() < 0.03, "{columns}");
    let svg = home.read("p.svg");
    assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains('\u{1}'));
}

#[test]
fn a_daemon_keeps_what_its_page_draws() {
    let home = Home::new();
    let daemon = home.serve(DAY_AHEAD);
    daemon.say(two_shops(200));
    let coverage = daemon.settled(400)["validation"]["overall"]["coverage"].as_f64();
    assert_eq!(Some(daemon.metric("ansps_progressive_coverage{span=\"overall\"}")), coverage);
    let charts = wait_for("the columns", || {
        Some(daemon.call("GET /v1/history").json()["charts"].take()).filter(|charts| charts["columns"][0].is_object())
    });
    let forecasts = charts["forecasts"].as_array().unwrap();
    assert!(forecasts.len() == 168 && forecasts[167]["actual"] == 448.0 && forecasts[167]["interval"].is_array());
}

#[test]
fn the_demo_forecasts_with_a_band() {
    let home = Home::new();
    let printed = home.run("demo --exit --folder demo").ok();
    assert!(printed.contains("90% band") && home.read("demo/replay.svg").contains("<polygon"), "{printed}");
    assert!(printed.contains("week 4") && home.read("demo/forecast.svg").contains("shop harbour"), "{printed}");
    home.run("demo --table sales.csv").ok();
    assert_eq!(home.read("sales.csv"), home.read("demo/sales.csv"));
}
