//! From a made feature back to what a user would say that it comes from.

use std::borrow::Cow;

use super::inputs::Input;
use super::recipe::{Recipe, SPREAD, TREND, is_made};
use crate::rows::Feature;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin<'a> {
    /// Of many columns, by [`Recipe::importances`].
    Forests,
    Column(Cow<'a, str>),
}

impl Recipe {
    /// Among [`Recipe::importances`].
    pub fn name_of_key(&self) -> String {
        Input::Key.source(&self.columns)
    }

    /// `None` unless [`Recipe::write`] gives this name.
    pub fn origin(&self, name: &str) -> Option<Origin<'_>> {
        let (_, what) = name.split_once(':').filter(|_| is_made(Feature::Name(name)))?;
        if what.starts_with("forest") || name.starts_with(SPREAD) {
            return Some(Origin::Forests);
        }
        if name.starts_with(TREND) {
            return Some(Origin::Column("(trend)".into()));
        }
        let Some(rest) = what.trim_start_matches("recent ").strip_prefix("miss by ") else {
            return Some(Origin::Column(Input::OverallHistory(0).source(&self.columns).into()));
        };
        // A class may follow the column's name.
        let columns = self.columns.list.iter().map(|column| &*column.name).filter(|column| rest.starts_with(column));
        columns.max_by_key(|column| column.len()).map(|column| Origin::Column(column.into()))
    }
}
