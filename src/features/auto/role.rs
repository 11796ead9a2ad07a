//! What each made column is. Its name follows from that, and is never read back.

use super::columns::Columns;
use super::ensemble::{VIEWS, View};
use super::inputs::{FIGURES, Input};

/// The names of all made features, and of an export's inputs, start with this.
pub const MADE: &str = "auto:";

/// A figure is given by its place in [`FIGURES`], and a column by its place in [`Columns::list`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The forests' mean.
    BasePrediction,
    /// The size of the residual to expect, which sets the width of an interval.
    Spread,
    /// The time itself, by which the linear model follows a trend.
    Trend,
    /// One forest's score, less their mean.
    Forest(View),
    /// A figure of the past residuals of all rows, and of the row's own series.
    Residual(usize),
    KeyResidual(usize),
    /// A figure of the past labels, less the expected one.
    Label(usize),
    /// The mean residual of the rows that share this row's value in a column: of all, and of the recent ones.
    ResidualBy(usize),
    RecentResidualBy(usize),
}

/// What a user would say that a feature comes from.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// Of many columns, by what they gained from each.
    Forests,
    Column(String),
}

impl Role {
    /// In the order in which a row gets them.
    pub(super) fn all(columns: usize) -> impl Iterator<Item = Self> {
        let figures = [Self::Residual, Self::KeyResidual, Self::Label].map(|role| (0..FIGURES.len()).map(role));
        let by_column = (0..columns).flat_map(|column| [Self::ResidualBy(column), Self::RecentResidualBy(column)]);
        let first = [Self::BasePrediction, Self::Spread, Self::Trend].into_iter().chain(VIEWS.map(Self::Forest));
        first.chain(figures.into_iter().flatten()).chain(by_column)
    }

    /// Appends the feature's name, which for a class goes on with that class.
    pub(super) fn write_name(self, columns: &Columns, out: &mut String) {
        let (what, which) = match self {
            Self::BasePrediction => ("forests", ""),
            Self::Spread => ("spread", ""),
            Self::Trend => ("trend", ""),
            Self::Forest(view) => ("forest of ", view.name()),
            Self::Residual(figure) => ("miss, ", FIGURES[figure]),
            Self::KeyResidual(figure) => ("key's miss, ", FIGURES[figure]),
            Self::Label(figure) => ("label, ", FIGURES[figure]),
            Self::ResidualBy(column) => ("miss by ", &*columns.list[column].name),
            Self::RecentResidualBy(column) => ("recent miss by ", &*columns.list[column].name),
        };
        out.extend([MADE, what, which]);
    }

    pub fn origin(self, columns: &Columns) -> Origin {
        Origin::Column(match self {
            Self::BasePrediction | Self::Spread | Self::Forest(_) => return Origin::Forests,
            Self::Trend => "(trend)".into(),
            Self::Residual(_) | Self::KeyResidual(_) | Self::Label(_) => Input::OverallHistory(0).source(columns),
            Self::ResidualBy(column) | Self::RecentResidualBy(column) => Input::Value(column).source(columns),
        })
    }
}
