//! Which of a model's columns are made, and what each of those is.

use std::collections::BTreeMap;

use super::fitted::FittedState;
use super::role::Role;
use crate::rows::{Dictionary, Feature};

/// A column that was sent has no role, whatever its name.
#[derive(Debug, Default)]
pub struct Roles {
    by_column: BTreeMap<u32, Role>,
    /// Each scored row asks for this one.
    pub spread: Option<u32>,
}

impl Roles {
    /// Looks up among `features` each one that `fitted` can make. So no file needs to hold the roles.
    pub fn of(fitted: Option<&FittedState>, features: &Dictionary) -> Self {
        let mut roles = Self::default();
        let Some(fitted) = fitted else { return roles };
        for part in &fitted.parts {
            for role in Role::all(fitted.columns.list.len()) {
                let column = features.column(Feature::Name(&fitted.name(part, role)));
                roles.by_column.extend(column.map(|column| (column, role)));
            }
        }
        roles.spread = roles.column(Role::Spread);
        roles
    }

    pub fn get(&self, column: u32) -> Option<Role> {
        self.by_column.get(&column).copied()
    }

    /// The first column that has this role.
    pub fn column(&self, role: Role) -> Option<u32> {
        self.columns().find(|&column| self.get(column) == Some(role))
    }

    pub fn columns(&self) -> impl Iterator<Item = u32> {
        self.by_column.keys().copied()
    }
}
