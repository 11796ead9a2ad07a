//! How well the model predicts rows that it has not learned yet, in a daemon and in a backtest.

pub mod backtest;
pub mod calibration;
pub mod charts;
pub mod evaluator;
pub mod importance;
pub mod trail;
pub mod validation;
