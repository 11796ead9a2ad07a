//! A forecaster, and what it makes.

use std::path::PathBuf;

use ansps::arrow_array::RecordBatch;
use arrow_pyarrow::PyArrowType;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::rows::Rows;
use crate::work::interruptibly;

#[pyclass]
pub struct Forecaster(ansps::Forecaster);

enum Made {
    Next(Box<ansps::Forecasts>),
    Backtest(Box<ansps::Backtest>),
}

#[pyclass(frozen)]
pub struct Forecasts(Made);

type Take = fn(&mut ansps::Forecaster, &ansps::Rows<'_>) -> Result<(), ansps::Error>;

impl Forecaster {
    fn take(&mut self, python: Python<'_>, table: &Rows, threads: usize, take: Take) -> PyResult<()> {
        let parts = table.parts().ok_or_else(|| PyTypeError::new_err("a forecast needs a table"))?;
        interruptibly(python, threads, |_| take(&mut self.0, &ansps::Rows::from_arrow_parts(parts)))?.map_err(raised)
    }
}

#[pymethods]
impl Forecaster {
    #[new]
    fn new(keywords: Vec<(String, String)>) -> PyResult<Self> {
        let options = ansps::ForecastOptions::from_keywords(ansps::Keywords::from_iter(keywords));
        options.and_then(ansps::Forecaster::new).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn load(python: Python<'_>, path: PathBuf) -> PyResult<Self> {
        python.detach(|| ansps::Forecaster::load(path)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_bytes(python: Python<'_>, bytes: &[u8]) -> PyResult<Self> {
        python.detach(|| ansps::Forecaster::from_bytes(bytes)).map(Self).map_err(raised)
    }

    fn save(&self, python: Python<'_>, path: PathBuf) -> PyResult<()> {
        python.detach(|| self.0.save(path)).map_err(raised)
    }

    fn to_bytes(&self, python: Python<'_>) -> Vec<u8> {
        python.detach(|| self.0.to_bytes())
    }

    fn options(&self) -> String {
        self.0.options()
    }

    fn update(&mut self, python: Python<'_>, table: &Rows, threads: usize) -> PyResult<()> {
        self.take(python, table, threads, ansps::Forecaster::update)
    }

    fn set_future(&mut self, python: Python<'_>, table: &Rows, threads: usize) -> PyResult<()> {
        self.take(python, table, threads, ansps::Forecaster::set_future)
    }

    fn set_holidays(&mut self, python: Python<'_>, table: &Rows, threads: usize) -> PyResult<()> {
        self.take(python, table, threads, ansps::Forecaster::set_holidays)
    }

    fn set_holidays_from_icalendar(&mut self, text: &str) -> PyResult<()> {
        self.0.set_holidays_from_icalendar(text).map_err(raised)
    }

    fn years(&self) -> PyResult<(i16, i16)> {
        self.0.years().map(|years| years.into_inner()).map_err(raised)
    }

    fn predict(&mut self, python: Python<'_>, threads: usize) -> PyResult<Forecasts> {
        let made = interruptibly(python, threads, |interrupt| self.0.predict_watched(&|_| interrupt.check()))?;
        Ok(Forecasts(Made::Next(Box::new(made.map_err(raised)?))))
    }

    fn backtest(&mut self, python: Python<'_>, origins: usize, threads: usize) -> PyResult<Forecasts> {
        let made =
            interruptibly(python, threads, |interrupt| self.0.backtest_watched(origins, &|_| interrupt.check()))?;
        Ok(Forecasts(Made::Backtest(Box::new(made.map_err(raised)?))))
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }
}

impl Forecasts {
    fn forecasts(&self) -> &ansps::Forecasts {
        match &self.0 {
            Made::Next(forecasts) => forecasts,
            Made::Backtest(backtest) => backtest.forecasts(),
        }
    }
}

#[pymethods]
impl Forecasts {
    fn table(&self, python: Python<'_>) -> PyArrowType<RecordBatch> {
        PyArrowType(python.detach(|| self.forecasts().table()))
    }

    /// As JSON, with a backtest's errors.
    fn figures(&self) -> String {
        match &self.0 {
            Made::Next(forecasts) => forecasts.info(),
            Made::Backtest(backtest) => backtest.figures(),
        }
    }

    fn describe(&self) -> String {
        self.forecasts().describe()
    }

    fn svg(&self, series: Vec<String>) -> PyResult<String> {
        self.forecasts().svg(&series).map_err(raised)
    }

    fn png(&self, series: Vec<String>) -> PyResult<Vec<u8>> {
        self.forecasts().png(&series).map_err(raised)
    }
}
