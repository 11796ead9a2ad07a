//! Times go on as they came.

use jiff::ZonedDateTime;

use super::*;

/// Forecasts as many points as `next` has, from these times.
#[track_caller]
fn assert_goes_on(times: impl IntoIterator<Item = impl ToString>, frequency: &str, next: &[&str]) {
    let rows = times.into_iter().map(|time| format!("{},1\n", time.to_string()));
    let made = forecast(&format!("ds,y\n{}", String::from_iter(rows)), ForecastOptions::new(next.len()));
    assert_eq!(made.summary.frequency.as_deref().unwrap_or_default(), frequency);
    assert_eq!(texts(&made, "ds"), next);
}

#[test]
fn the_frequency_is_found_and_the_calendar_goes_on() {
    let months = |step: i64| Date::constant(2020, 2, 1).series(step.months()).take(12);
    assert_goes_on(months(1).map(Date::last_of_month), "1mo", &["2021-02-28", "2021-03-31"]);
    assert_goes_on(months(1).map(|month| month + 14.days()), "1mo", &["2021-02-15"]);
    assert_goes_on(months(3), "1q", &["2023-02-01", "2023-05-01"]);
    assert_goes_on(months(12).map(Date::last_of_month), "1y", &["2032-02-29"]);
    assert_goes_on(["2024-03-29", "2024-04-30", "2024-05-31"], "1mo", &["2024-06-28", "2024-07-31"]);
    assert_goes_on(["2024-07", "2024-08"], "1mo", &["2024-09-01"]);
    assert_goes_on((0..9).map(|at| day(4 + 28 * at)), "4w", &["2022-09-16"]);
    assert_goes_on([4, 32, 60].map(day), "4w", &["2022-04-01"]);
    assert_goes_on([4, 11, 17, 25, 46, 53].map(day), "1w", &["2022-03-04"]);
    assert_goes_on((0..18).filter(|at| at % 7 < 5 && *at != 8).map(day), "business-day", &["2022-01-21", "2022-01-24"]);
    assert_goes_on(
        (0..33).filter(|at| [0, 2, 4].contains(&(at % 7))).map(day),
        "mon,wed,fri",
        &["2022-02-07", "2022-02-09"],
    );
    assert_goes_on([0, 3, 5, 6, 11, 13, 16].map(day), "1d", &["2022-01-20"]);
    assert_goes_on(2001..2010, "1y", &["2010"]);
    assert_goes_on([202_311, 202_312, 202_401], "1mo", &["202402"]);
    assert_goes_on([1949.0, 1949.083, 1949.167], "1mo", &["1949-04-01"]);
    assert_goes_on([5, 10, 15, 25], "", &["30", "35"]);
    assert_goes_on(
        (0..50).map(|at| 1_700_000_100 + 300 * at + [0, 3, -2, 1, -4][at as usize % 5]),
        "5m",
        &["2023-11-15T02:25:00Z"],
    );
    assert_goes_on(["2024-05-01T22:30+05:30", "2024-05-01T23:30+05:30"], "1h", &["2024-05-02T00:30:00+05:30"]);
}

#[test]
fn habits_keep_their_hour_through_a_change_of_the_clocks() {
    // The changes come within the forecast, and just before it.
    for end in ["2024-03-30T12:00", "2024-10-26T12:00", "2024-04-01T00:00", "2024-10-28T00:00"] {
        let end: ZonedDateTime = format!("{end}[Europe/Berlin]").parse().unwrap();
        let time = |hours: i64| &end + hours.hours();
        let load = |time: &ZonedDateTime| if time.hour() == 18 { 300.0 } else { 100.0 };
        let spellings: [fn(&ZonedDateTime) -> String; 3] = [
            |time| time.timestamp().to_string(),
            |time| time.strftime("%F %T%:z").to_string(),
            |time| time.datetime().to_string(),
        ];
        for spelled in spellings {
            let rows = (-700..0).map(time).map(|time| format!("{},{}\n", spelled(&time), load(&time)));
            let mut forecaster = forecaster(
                &format!("time,y\n{}", String::from_iter(rows)),
                ForecastOptions::new(48).time_zone("Europe/Berlin"),
            );
            let made = forecaster.predict().unwrap();
            assert_eq!(
                texts(&made, "time"),
                Vec::from_iter((0..48).map(|hours| time(hours).strftime("%FT%T%:z").to_string()))
            );
            assert_near(&numbers(&made, "forecast"), (0..48).map(|hours| load(&time(hours))), 2.0);
            assert_eq!(forecaster.warnings(), [""; 0]);
        }
    }
}

#[test]
fn holidays_count_where_they_hold_and_also_under_a_new_name() {
    let mut random = Rng::with_seed(1);
    let closed = [20, 75, 133, 201, 260, 342, 402];
    let mut shop = |extra: &[usize]| {
        let sold = |at: usize| {
            if closed.contains(&at) || extra.contains(&at) { 0.0 } else { 500.0 + 15.0 * noise(&mut random) }
        };
        Vec::from_iter((0..400).map(sold))
    };
    let mut forecaster = forecaster(&daily(&[shop(&[]), shop(&[100, 300])]), ForecastOptions::new(5));
    let national = closed.map(|at| format!("{},feast {at},\n", day(at))).concat();
    let regional = [100, 300, 404].map(|at| format!("{},fair,1\n", day(at))).concat();
    give(&mut forecaster, Table::Holidays, &format!("date,name,unique_id\n{national}{regional}")).unwrap();
    let expected = [500.0, 500.0, 0.0, 500.0, 500.0, 500.0, 500.0, 0.0, 500.0, 0.0];
    assert_near(&numbers(&forecaster.predict().unwrap(), "forecast"), expected, 30.0);
    assert_eq!(forecaster.warnings(), [""; 0]);
}

#[test]
fn a_time_far_from_the_others_is_named_and_fills_no_memory() {
    let rows = (0..50).map(|minute| format!("2024-05-01 10:{minute:02},7\n"));
    let mut forecaster =
        forecaster(&format!("time,y\n1970-01-01 00:00,1\n{}", String::from_iter(rows)), ForecastOptions::new(1));
    assert_eq!(numbers(&forecaster.predict().unwrap(), "forecast"), [7.0]);
    assert_warned(&forecaster, "between 1970-01-01T00:00:00 and 2024-05-01T10:00:00");
}
