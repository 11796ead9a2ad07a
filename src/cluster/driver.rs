//! Runs the solver over the workers' rows.
//!
//! Whatever changes, be it new files, a restarted worker or a restarted driver, the solver goes on
//! from the last model, with each dual set to its loss's slope there. So the model is all the state.

use std::sync::Arc;

use super::folder::Folder;
use super::holdings::Holdings;
use super::link::{Interruption, Link};
use super::message::Request;
use super::remote::Remote;
use super::transport::{Cluster, ClusterError};
use crate::learner::Options;
use crate::model::{Info, Model, Validation};
use crate::problem::{Joining, Sample, Size, Stale};
use crate::solver::{Effort, NoBound, Optimality, Solver, Status};

/// A run that loses workers this often, with no step between, will not get anywhere. A higher number
/// outlasts more bad luck, and takes longer to report a worker that has too little memory.
const MAX_LOSSES: u32 = 8;

struct Head {
    solver: Solver,
    sizes: Vec<Size>,
    /// Steps since the sample last grew.
    attempts: u32,
}

impl Head {
    fn optimality(&self) -> Option<Optimality> {
        self.solver.optimality().filter(|_| self.sizes.iter().all(|size| size.working == size.stored))
    }

    fn is_settled(&self) -> bool {
        self.optimality().is_some_and(|optimality| optimality.status != Status::Running)
    }
}

pub struct Driver<'a> {
    link: Link<'a>,
    pub holdings: Holdings,
    /// `None` until they are started on what the workers hold now.
    heads: Option<Vec<Head>>,
    /// The last sound model, or the checkpoint to go on from.
    pub model: Option<Model>,
    /// Workers lost since the last step.
    losses: u32,
    pub restarts: u64,
    iterations: u64,
    products: u64,
}

impl<'a> Driver<'a> {
    pub fn new(
        cluster: &'a mut dyn Cluster,
        folder: Folder,
        options: Options,
        max_features: usize,
        threads: usize,
    ) -> Self {
        let link = Link { cluster, indices: vec![Vec::new(); folder.shards()], rounds: 0, bytes: 0 };
        let holdings = Holdings::new(folder, options, max_features, threads);
        Self { link, holdings, heads: None, model: None, losses: 0, restarts: 0, iterations: 0, products: 0 }
    }

    /// Rounds of messages, and their bytes in both directions.
    pub fn traffic(&self) -> (u64, u64) {
        (self.link.rounds, self.link.bytes)
    }

    /// Hands the latest figures to the cluster, which says whether to go on.
    pub fn report(&mut self) -> Result<bool, ClusterError> {
        let figure =
            |of: fn(&Info) -> Option<f64>| self.model.as_ref().and_then(|model| of(&model.info)).unwrap_or(f64::NAN);
        self.link.cluster.report(&[
            ("stored_rows", self.holdings.rows.iter().sum::<usize>() as f64),
            ("working_rows", figure(|info| Some(info.rows as f64))),
            ("certified_rows", figure(|info| Some(info.certified_rows as f64))),
            ("objective", figure(|info| info.objective)),
            ("gap", figure(|info| info.gap)),
            ("model_version", figure(|info| Some(info.version as f64))),
            ("bad_files", self.holdings.folder.bad_files().len() as f64),
            ("shard_restarts", self.restarts as f64),
            ("rounds", self.link.rounds as f64),
            ("network_bytes", self.link.bytes as f64),
        ])
    }

    /// Whether no step can improve on the model until the folder changes.
    pub fn is_settled(&self) -> bool {
        self.heads.as_ref().is_some_and(|heads| heads.iter().all(Head::is_settled))
    }

    /// Brings the workers up to date with the folder.
    pub fn load(&mut self) -> Result<(), ClusterError> {
        loop {
            match self.holdings.update(&mut self.link) {
                Ok(changed) => {
                    if changed {
                        self.heads = None;
                    }
                    return Ok(());
                }
                Err(interruption) => self.recover(interruption)?,
            }
        }
    }

    /// One iteration of each head that needs one.
    pub fn step(&mut self) -> Result<(), ClusterError> {
        if let Err(interruption) = self.try_step() {
            self.recover(interruption)?;
            self.load()?;
        }
        Ok(())
    }

    fn try_step(&mut self) -> Result<(), Interruption> {
        let heads = match self.heads.take() {
            Some(heads) => heads,
            None => self.start_heads()?,
        };
        self.step_heads(heads)
    }

    /// Arranges for a lost worker to be loaded again, or gives up.
    fn recover(&mut self, interruption: Interruption) -> Result<(), ClusterError> {
        match interruption {
            Interruption::Cluster(error) => Err(error),
            lost if self.losses >= MAX_LOSSES => Err(format!("{lost} again; does it have enough memory?").into()),
            Interruption::Lost(shard) => {
                tracing::warn!("shard {shard} was restarted, and reloads its rows");
                self.holdings.lose(shard);
                self.heads = None;
                self.losses += 1;
                self.restarts += 1;
                Ok(())
            }
        }
    }

    fn start_heads(&mut self) -> Result<Vec<Head>, Interruption> {
        let held = &self.holdings;
        let goals = held.goals();
        let classes = held.class_names();
        let settings = held.options.solver;
        self.link
            .ask(|shard, _| Request::Aim { goals: goals.clone(), seed: settings.seed.wrapping_add(shard as u64) })?;
        let earlier =
            self.model.as_ref().filter(|model| model.info.classes == classes && model.heads.len() == goals.len());
        let start = |index: usize| {
            let mut sizes: Vec<Size> = held.rows.iter().map(|&stored| Size { stored, ..Size::default() }).collect();
            let mut remote = Remote { link: &mut self.link, head: index, sizes: &mut sizes, interruption: None };
            let mut solver = Solver::new(settings);
            if let Some(Model { features, heads, .. }) = earlier {
                let weight = |feature| features.column(feature).map_or(0.0, |column| heads[index][column as usize + 1]);
                let intercept = if held.options.intercept { heads[index][0] } else { 0.0 };
                let x: Vec<f64> = [intercept].into_iter().chain(held.features.features().map(weight)).collect();
                remote.admit(remote.size().stored, Joining::Oldest);
                remote.evaluate(&x, Stale::All);
                remote.take_slopes(solver.image(x.len()));
                solver.start_from(x);
            }
            solver.prepare(&held.problem, &mut remote);
            self.products += remote.size().products;
            remote.finish()?;
            Ok(Head { solver, sizes, attempts: 0 })
        };
        (0..goals.len()).map(start).collect()
    }

    fn step_heads(&mut self, mut heads: Vec<Head>) -> Result<(), Interruption> {
        let Holdings { problem, options, .. } = &self.holdings;
        for (index, head) in heads.iter_mut().enumerate().filter(|(_, head)| !head.is_settled()) {
            let mut remote = Remote { link: &mut self.link, head: index, sizes: &mut head.sizes, interruption: None };
            let before = remote.size();
            if head.solver.last.number >= options.solver.max_iterations {
                head.solver.give_up(problem, &mut remote);
            } else {
                head.solver.step(problem, &mut remote, Effort::to_finish(before, head.attempts));
            }
            head.attempts = if remote.size().working > before.working { 0 } else { head.attempts + 1 };
            self.products += remote.size().products - before.products;
            remote.finish()?;
        }
        if !heads.is_empty() {
            self.iterations += 1;
            self.losses = 0;
            self.model = Some(self.model_of(&heads));
        }
        self.heads = Some(heads);
        Ok(())
    }

    fn model_of(&self, heads: &[Head]) -> Model {
        let held = &self.holdings;
        let optimality = Optimality::together(heads.iter().map(Head::optimality));
        let rows = heads.iter().map(|head| head.sizes.iter().map(|size| size.working).sum()).min().unwrap_or(0);
        let info = Info {
            version: self.model.as_ref().map_or(0, |model| model.info.version) + 1,
            created: crate::rows::now(),
            task: held.task(),
            loss: held.options.loss,
            classes: held.class_names(),
            options: Options { task: Some(held.task()), ..held.options.clone() }.describe(),
            l2: held.l2,
            rows,
            certified_rows: optimality.map_or(0, |_| rows),
            objective: optimality.map(|optimality| optimality.objective),
            lower_bound: optimality.and_then(|optimality| optimality.lower_bound),
            gap: optimality.and_then(|optimality| optimality.gap),
            no_bound_reason: optimality.and_then(|optimality| optimality.no_bound).map(NoBound::explanation),
            gap_candidate: None,
            status: optimality.map_or(Status::Running, |optimality| optimality.status),
            iterations: self.iterations,
            fev: self.products,
            validation: Validation::default(),
            forgotten_rows: 0,
        };
        Model {
            info,
            features: Arc::new(held.features.clone()),
            cleaning: held.cleaning.clone(),
            columns: held.columns.clone(),
            roles: Arc::default(),
            making: None,
            band: None,
            heads: Arc::new(heads.iter().map(|head| head.solver.best_point().to_vec()).collect()),
        }
    }
}
