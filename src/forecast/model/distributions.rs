//! Quantiles of the distributions that stand in where past errors are few.

/// From this mean on, a count's distribution is taken for a cube of a normal one.
const LARGE_COUNT: f64 = 30.0;

/// Of the standard normal distribution, to within 5e-4 (Abramowitz and Stegun, 26.2.23).
pub fn normal_quantile(level: f64) -> f64 {
    let t = (-2.0 * level.min(1.0 - level).ln()).sqrt();
    let size = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
    if level == 0.5 { 0.0 } else { size.copysign(level - 0.5) }
}

/// Of the negative binomial distribution with this mean and variance, or of Poisson's if the variance is less.
pub fn count_quantile(mean: f64, variance: f64, level: f64) -> f64 {
    if mean <= 0.0 {
        return 0.0;
    }
    let dispersion = (variance / mean).max(1.0 + 1e-6);
    if mean >= LARGE_COUNT || dispersion >= 10.0 * LARGE_COUNT {
        // Wilson and Hilferty's approximation of the gamma distribution.
        let spread = (dispersion / mean / 9.0).min(0.9);
        return mean * (1.0 - spread + normal_quantile(level) * spread.sqrt()).max(0.0).powi(3);
    }
    let size = mean / (dispersion - 1.0);
    let mut chance = (-size * dispersion.ln()).exp();
    let (mut count, mut so_far) = (0.0, chance);
    while so_far < level && count < 1e4 {
        chance *= (count + size) / (count + 1.0) * (1.0 - dispersion.recip());
        count += 1.0;
        so_far += chance;
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_those_of_the_tables() {
        assert!((normal_quantile(0.975) - 1.96).abs() < 1e-3 && (normal_quantile(0.1) + 1.2816).abs() < 1e-3);
        let levels = [0.1, 0.5, 0.9, 0.99];
        assert_eq!(levels.map(|level| count_quantile(3.0, 3.0, level)), [1.0, 3.0, 5.0, 8.0]);
        // A geometric distribution, in which each count is half as likely as the last.
        assert_eq!([0.4, 0.7, 0.9, 0.99].map(|level| count_quantile(1.0, 2.0, level)), [0.0, 1.0, 3.0, 6.0]);
        assert!((count_quantile(100.0, 100.0, 0.9) - 113.0).abs() < 1.0);
    }
}
