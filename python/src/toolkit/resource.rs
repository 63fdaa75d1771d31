//! Servers with a queue. The customers are numbers here, and `peekwarp.Resource` keeps those that they stand for.

use peekwarp::toolkit::{self, Notice, Request};
use pyo3::exceptions::PyNotImplementedError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::statistics::{Counter, Level, Tally};
use crate::context::{Context, Priority};
use crate::running::try_with_context;
use crate::stored::{self, name_class};

name_class!(
/// Names a request to a `Resource`.
Ticket(toolkit::Ticket) {});

name_class!(
/// The event that a `Resource` sends its own object. Pass it to the resource's `handle`.
Timer(toolkit::Timer) {
    /// The `number` of its resource.
    #[getter]
    fn resource(&self) -> u8 {
        self.0.resource()
    }
});

type Customer = u64;

/// The fields of `peekwarp.Admission`.
#[derive(IntoPyObject)]
struct Admission(Option<Ticket>, Option<u32>, Option<Customer>);

/// What `Resource.request` was given, besides the customer.
#[derive(FromPyObject)]
struct Terms(f64, Priority, f64, u32, Option<f64>);

/// The name of a notice's class, its customer if that leaves, and its other field.
#[derive(IntoPyObject)]
enum Noticed {
    Served(&'static str, Customer, f64),
    Reneged(&'static str, Customer, Option<u32>),
    Granted(&'static str, Option<Customer>, u32),
}

#[pyclass(module = "peekwarp._native")]
pub struct Servers(toolkit::Resource<Customer>);

#[pymethods]
impl Servers {
    #[new]
    fn new(stored: &[u8]) -> PyResult<Self> {
        stored::restore(stored).map(Self)
    }

    #[staticmethod]
    fn make(servers: Option<u32>, capacity: Option<u64>, is_preemptive: bool, number: u8) -> Self {
        let resource = servers.map_or_else(toolkit::Resource::unlimited, toolkit::Resource::new);
        let resource = resource
            .capacity(capacity.unwrap_or(u64::MAX))
            .number(number);
        Self(if is_preemptive {
            resource.preemptive()
        } else {
            resource
        })
    }

    fn submit(
        &mut self,
        customer: Customer,
        terms: Terms,
        cx: &Bound<Context>,
    ) -> PyResult<Admission> {
        let Terms(work, Priority(priority), rank, servers, patience) = terms;
        let request = Request::new(customer, work).priority(priority).rank(rank);
        let request = request.servers(servers).patience(patience);
        let got = try_with_context!(cx.py(), |cx| self.0.submit(request, cx))?;
        Ok(Admission(got.ticket.map(Ticket), got.server, got.refused))
    }

    fn handle(&mut self, timer: &Timer, cx: &Bound<Context>) -> PyResult<Noticed> {
        match try_with_context!(cx.py(), |cx| self.0.handle(timer.0, cx))? {
            Notice::Served { customer, waited } => Ok(Noticed::Served("served", customer, waited)),
            Notice::Reneged(customer) => Ok(Noticed::Reneged("reneged", customer, None)),
            Notice::Granted(server) => {
                Ok(Noticed::Granted("granted", self.customer(server), server))
            }
            other => Err(PyNotImplementedError::new_err(format!("{other:?}"))),
        }
    }

    fn release(&mut self, server: u32, cx: &Bound<Context>) -> PyResult<Customer> {
        try_with_context!(cx.py(), |cx| self.0.release(server, cx))
    }

    fn cancel(&mut self, ticket: &Ticket, cx: &Bound<Context>) -> PyResult<Option<Customer>> {
        try_with_context!(cx.py(), |cx| self.0.cancel(ticket.0, cx))
    }

    fn rerank(
        &mut self,
        ticket: &Ticket,
        priority: Priority,
        rank: f64,
        cx: &Bound<Context>,
    ) -> PyResult<bool> {
        try_with_context!(cx.py(), |cx| self.0.rerank(ticket.0, priority.0, rank, cx))
    }

    fn set_servers(&mut self, servers: u32, cx: &Bound<Context>) -> PyResult<()> {
        try_with_context!(cx.py(), |cx| self.0.set_servers(servers, cx))
    }

    fn set_capacity(&mut self, customers: Option<u64>) {
        self.0.set_capacity(customers.unwrap_or(u64::MAX));
    }

    fn suspend(&mut self, server: u32, cx: &Bound<Context>) -> PyResult<()> {
        try_with_context!(cx.py(), |cx| self.0.suspend(server, cx))
    }

    fn resume(&mut self, server: u32, cx: &Bound<Context>) -> PyResult<()> {
        try_with_context!(cx.py(), |cx| self.0.resume(server, cx))
    }

    fn publish(&self, name: &str, cx: &Bound<Context>) -> PyResult<()> {
        try_with_context!(cx.py(), |cx| self.0.publish(name, cx))
    }

    fn servers(&self) -> Option<u32> {
        Some(self.0.servers()).filter(|servers| *servers != u32::MAX)
    }

    fn waiting(&self) -> Vec<Customer> {
        self.0.waiting().copied().collect()
    }

    fn customer(&self, server: u32) -> Option<Customer> {
        self.0.customer(server).copied()
    }

    fn statistics<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (all, dict) = (self.0.statistics(), PyDict::new(py));
        dict.set_item("arrived", Counter(all.arrived))?;
        dict.set_item("refused", Counter(all.refused))?;
        dict.set_item("reneged", Counter(all.reneged))?;
        dict.set_item("served", Counter(all.served))?;
        dict.set_item("interrupted", Counter(all.interrupted))?;
        dict.set_item("wait", Tally(all.wait))?;
        dict.set_item("queue", Level(all.queue))?;
        dict.set_item("utilisation", Level(all.utilisation))?;
        Ok(dict)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> stored::Reduced<'py> {
        (py.get_type::<Self>(), (stored::store(py, &self.0),))
    }

    fn __repr__(&self) -> String {
        format!(
            "Servers(customers={}, waiting={})",
            self.0.len(),
            self.0.waiting().count()
        )
    }
}
