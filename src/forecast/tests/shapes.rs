//! What anyone would expect to follow a series of some shape.

use std::f64::consts::TAU;

use super::*;

fn noisy(len: usize, size: f64, shape: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut random = Rng::with_seed(len as u64);
    (0..len).map(|at| shape(at) + size * noise(&mut random)).collect()
}

fn medians(values: Vec<f64>, steps: usize) -> Vec<f64> {
    numbers(&forecast(&daily(&[values]), ForecastOptions::new(steps)), "forecast")
}

fn weekend(at: usize) -> f64 {
    if at % 7 >= 5 { 1.5 } else { 1.0 }
}

#[test]
fn a_change_of_level_is_followed_within_three_points_and_a_stray_is_not() {
    for (len, level) in [(60, 200.0), (200, 30.0), (400, 130.0), (800, 0.0)] {
        for since in [3, 5, 20] {
            let shape = |at: usize| weekend(at) * if at < len { 100.0 } else { level };
            let values =
                noisy(len + since, 0.02, |_| 1.0).iter().enumerate().map(|(at, factor)| factor * shape(at)).collect();
            assert_near(&medians(values, 7), (len + since..).take(7).map(shape), 0.07 * level);
        }
        for back in [1, 2, 7] {
            let mut values = noisy(len, 2.0, |at| 100.0 * weekend(at));
            values[len - back] = 5.0 * level;
            assert_near(&medians(values, 7), (len..).take(7).map(|at| 100.0 * weekend(at)), 6.0);
        }
    }
}

#[test]
fn growth_goes_on_even_in_the_billions() {
    assert_near(
        &medians(noisy(150, 1.0, |at| 50.0 + 2.0 * at as f64), 20),
        (150..170).map(|at| 50.0 + 2.0 * at as f64),
        4.0,
    );
    assert_near(
        &medians(noisy(99, 0.1, |at| 7e12 + 10.0 * at as f64), 5),
        (99..104).map(|at| 7e12 + 10.0 * at as f64),
        1.5,
    );
    assert_near(&medians(noisy(80, 0.5, |at| 30.0 - at as f64), 9), (80..89).map(|at| 30.0 - at as f64), 2.0);
}

#[test]
fn seasons_are_found_also_several_and_of_no_calendar() {
    let wave = |period: f64| move |at: usize| 20.0 * (TAU * at as f64 / period).sin();
    type Shape<'a> = &'a dyn Fn(usize) -> f64;
    let cases: [(usize, Shape<'_>, &[f64]); 5] = [
        (300, &|_| 100.0, &[]),
        (200, &|at| 100.0 + 30.0 * f64::from(at % 10 == 3), &[10.0]),
        (500, &|at| 100.0 + wave(29.53)(at), &[29.53]),
        (400, &|at| (100.0 + wave(23.0)(at)) * weekend(at), &[7.0, 23.0]),
        (1200, &|at| (100.0 + wave(365.24)(at)) * weekend(at), &[7.0, 365.24]),
    ];
    for (len, shape, seasons) in cases {
        let made = forecast(&daily(&[noisy(len, 2.0, shape)]), ForecastOptions::new(60));
        assert_near(&made.summary.season_lengths, seasons.iter().copied(), 0.05);
        assert_near(&numbers(&made, "forecast"), (len..).take(60).map(shape), 6.0);
    }
}

#[test]
fn gaps_are_no_zeros_and_shift_no_season() {
    let mut values = noisy(200, 1.0, |at| 100.0 * weekend(at));
    (180..190).chain((3..199).step_by(4)).for_each(|at| values[at] = f64::NAN);
    assert_near(&medians(values, 7), (200..207).map(|at| 100.0 * weekend(at)), 3.0);
}

#[test]
fn a_young_series_borrows_and_a_still_one_stays() {
    let mut series: Vec<_> =
        (1..9).map(|size| noisy(140, 0.3 * f64::from(size), |at| f64::from(10 * size) * weekend(at))).collect();
    let young =
        |days: usize| Vec::from_iter((0..140).map(|at| if at < 140 - days { f64::NAN } else { 5e5 * weekend(at) }));
    series.extend([young(1), young(4), vec![0.1; 140], [noisy(100, 9.0, |_| 500.0), vec![0.0; 40]].concat()]);
    let made = forecast(&daily(&series), ForecastOptions::new(7));
    let [low, median, high] = ["q0.1", "forecast", "q0.9"].map(|name| numbers(&made, name).split_off(56));
    assert_near(&median[..14], (0..14).map(|at| 5e5 * weekend(at)), 4e4);
    assert!((0..14).all(|row| (0.01..0.8).contains(&((high[row] - low[row]) / median[row]))), "{low:?} {high:?}");
    for quantiles in [low, median, high] {
        assert_eq!(quantiles[14..], [[0.1; 7], [0.0; 7]].concat());
    }
}

#[test]
fn sparse_counts_get_whole_quantiles_and_their_true_mean() {
    let mut random = Rng::with_seed(1);
    let mut count = |rate: f64| (0..50).filter(|_| random.f64() < rate / 50.0).count() as f64;
    let series: Vec<Vec<f64>> =
        (0..40).map(|item| (0..300).map(|_| count(if item < 20 { 0.2 } else { 1.0 })).collect()).collect();
    let made = forecast(&daily(&series), ForecastOptions::new(5));
    let halves =
        |name: &str| Vec::from_iter(numbers(&made, name).chunks(100).map(|half| half.iter().sum::<f64>() / 100.0));
    assert_near(&halves("mean"), [0.2, 1.0], 0.06);
    assert_near(&halves("forecast"), [0.0, 1.0], 0.15);
    assert_near(&halves("q0.9"), [1.0, 2.0], 0.5);
    assert!(numbers(&made, "q0.9").iter().all(|count| count.fract() == 0.0));
}

#[test]
fn bands_widen_with_the_step_and_are_honest_on_each_side() {
    let mut random = Rng::with_seed(1);
    // A walk, whose errors grow, with moves that are skewed.
    let mut walk = |_| {
        Vec::from_iter(
            (0..150).scan(1000.0, |level, _| Some(std::mem::replace(level, *level - random.f64().ln() - 1.0))),
        )
    };
    let mut forecaster = forecaster(&daily(&Vec::from_iter((0..600).map(&mut walk))), ForecastOptions::new(8));
    let backtest = forecaster.backtest(3).unwrap();
    // One step ahead the moves crowd against their least, so a small shift there is a large share.
    for (errors, within) in [(&backtest.overall, 0.04), (&backtest.steps[0], 0.06), (&backtest.steps[7], 0.045)] {
        assert_near(&[errors.below.unwrap(), errors.above.unwrap()], [0.1; 2], within);
        assert!(errors.mase < errors.naive_mase.map(|naive| 1.03 * naive), "{errors:?}");
    }
    let [low, high] = ["q0.1", "q0.9"].map(|name| numbers(backtest.forecasts(), name));
    let widths = Vec::from_iter(low.iter().zip(high).map(|(low, high)| high - low));
    let share = |holds: fn(&[f64]) -> bool| widths.chunks(8).filter(|widths| holds(widths)).count() as f64 / 1800.0;
    // Now and then a walk seems to have a cycle, and then widens only from one turn to the next.
    let shares = [
        share(|widths| widths.windows(2).all(|pair| pair[1] > 0.99 * pair[0])),
        share(|widths| widths[7] > 1.5 * widths[0]),
    ];
    assert_near(&shares, [1.0; 2], 0.01);
}

#[test]
fn known_columns_lift_their_own_days_and_a_missing_future_is_named() {
    let mut random = Rng::with_seed(1);
    let mut text = String::from("ds,price,event,y\n");
    for at in 0..500 {
        let (price, event) = (f64::from(random.u8(8..13)), if random.f64() < 0.05 { "fair" } else { "" });
        let sold = (200.0 - 10.0 * price) * if event.is_empty() { 1.0 } else { 2.0 };
        text += &format!("{},{price},{event},{}\n", day(at), sold + 2.0 * noise(&mut random));
    }
    let plan = [(500, "10,"), (501, "8,"), (502, "10,fair")].map(|(at, cells)| format!("{},{cells}", day(at)));
    let mut planned = forecaster(&text, ForecastOptions::new(3));
    give(&mut planned, Table::Future, &format!("ds,price,event\n{}\n", plan.join("\n"))).unwrap();
    let made = planned.predict().unwrap();
    assert_near(&numbers(&made, "forecast"), [100.0, 120.0, 200.0], 7.0);
    assert_eq!(planned.warnings(), [""; 0]);
    assert_eq!(forecast(&format!("{text}{},\n", plan.join(",\n")), ForecastOptions::new(3)).table(), made.table());

    give(&mut planned, Table::Future, &format!("ds,price\n{},8\n", day(500))).unwrap();
    assert_near(&numbers(&planned.predict().unwrap(), "forecast"), [120.0, 100.0, 100.0], 10.0);
    assert_warned(&planned, "the future of \"event\" is not given");
    assert_warned(&planned, "\"price\" is not given for 2 of the 3 points");
}

#[test]
fn a_short_series_grows_on_follows_a_change_and_passes_over_a_stray() {
    for (len, steps) in [(6, 3), (13, 12), (60, 365)] {
        let line = |at: usize| 100.0 + 10.0 * at as f64;
        assert_near(&medians(noisy(len, 0.3, line), steps)[..2], [line(len), line(len + 1)], 8.0);
    }
    assert_near(&medians(noisy(14, 2.0, |at| if at < 11 { 100.0 } else { 200.0 }), 3), [200.0; 3], 14.0);
    for len in [7, 25, 100] {
        let made =
            forecast(&daily(&[noisy(len, 3.0, |at| if at + 1 < len { 100.0 } else { 1e4 })]), ForecastOptions::new(6));
        ["mean", "q0.1", "q0.9"].iter().for_each(|name| assert_near(&numbers(&made, name), [100.0; 6], 40.0));
    }
}

#[test]
fn zeros_that_a_column_or_a_season_explains_are_neither_an_end_nor_sparse() {
    let sold = noisy(103, 3.0, |_| 50.0);
    let row = |at: usize| match at {
        ..97 => format!("{},1,{}\n", day(at), sold[at]),
        97..100 => format!("{},0,0\n", day(at)),
        _ => format!("{},1,\n", day(at)),
    };
    let reopened = forecast(&format!("ds,open,y\n{}", String::from_iter((0..103).map(row))), ForecastOptions::new(3));
    assert_near(&numbers(&reopened, "forecast"), [50.0; 3], 5.0);

    let shape = |at: usize| [0.0, 0.0, 20.0, 100.0, 300.0, 60.0, 0.0][at % 7];
    let values = noisy(280, 0.05, |_| 1.0).iter().enumerate().map(|(at, factor)| factor * shape(at)).collect();
    let shares = medians(values, 7).into_iter().enumerate().map(|(at, median)| (median + 10.0) / (shape(at) + 10.0));
    assert_near(&Vec::from_iter(shares), [1.0; 7], 0.06);
}

#[test]
fn a_discount_that_is_mostly_empty_counts_and_a_strange_plan_is_named() {
    let mut random = Rng::with_seed(1);
    let mut text = String::from("ds,discount,kind,y\n");
    for at in 0..300 {
        let (discount, cell) = random.choice([(0.0, ""), (0.0, ""), (0.0, ""), (10.0, "10"), (20.0, "20")]).unwrap();
        text +=
            &format!("{},{cell},{},{}\n", day(at), ["a", "b"][at % 3 % 2], 100.0 + 3.0 * discount + noise(&mut random));
    }
    let mut planned = forecaster(
        &format!("{text}{},20,a,\n{},,B,\n{},2000,a,\n", day(300), day(301), day(302)),
        ForecastOptions::new(3),
    );
    assert_near(&numbers(&planned.predict().unwrap(), "forecast")[..2], [160.0, 100.0], 5.0);
    for words in ["an empty cell is read as 0", "\"discount\" is 2000 ahead", "\"kind\" has never been \"B\""] {
        assert_warned(&planned, words);
    }
}

#[test]
fn a_last_row_with_no_label_does_not_make_an_outcome_known() {
    let sold = noisy(200, 10.0, |_| 100.0);
    let rows = String::from_iter(sold.iter().enumerate().map(|(at, sold)| format!("{},{sold},{sold}\n", day(at))));
    let mut forecaster = forecaster(&format!("ds,visitors,y\n{rows}{},100,\n", day(200)), ForecastOptions::new(7));
    assert!(forecaster.backtest(3).unwrap().overall.mean_absolute_error > Some(5.0));
    assert_warned(&forecaster, "the future of \"visitors\" is mostly missing");
}
