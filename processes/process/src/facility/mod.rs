//! What an object's processes wait for: resources, containers, stores and signals.

mod id;
mod signal;
mod store;

use std::borrow::Cow;
use std::ops::Index;

use peekwarp::toolkit::{Container, Handover, Resource, Store};
use peekwarp::{Context, Error, Result};
use serde::{Deserialize, Serialize};

pub use self::id::{ContainerId, Id, ResourceId, SignalId, StoreId};
pub use self::signal::Signal;
use self::store::{AnyStore, Untyped};
use crate::object::Shared;
use crate::statistics::Named;
use crate::task::{Task, Tasks};
use crate::{Data, ProcessModel, Processes, Waiter};

/// What can be [added](crate::Env::add) to an object: a [`Resource`], a [`Container`], a [`Store`] or a [`Signal`].
pub trait Facility: Sealed {}

impl<T: Sealed> Facility for T {}

pub trait Sealed: Sized {
    /// It gives the index among its kind.
    fn add<M: ProcessModel>(self, name: Cow<'static, str>, to: &mut Facilities<M>) -> usize;

    fn find<M: ProcessModel>(index: usize, among: &Facilities<M>) -> &Self;

    fn find_mut<M: ProcessModel>(index: usize, among: &mut Facilities<M>) -> &mut Self;

    /// After a change, has the processes woken that may go on.
    fn settle(&mut self, index: u32, tasks: &mut Tasks);
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Facilities<M: ProcessModel> {
    object: u32,
    resources: Vec<Named<Resource<Waiter>>>,
    containers: Vec<Named<Container<Waiter>>>,
    stores: Vec<Named<AnyStore<M>>>,
    signals: Vec<Named<Signal>>,
}

impl<M: ProcessModel> Facilities<M> {
    pub fn new(object: u32) -> Self {
        Self {
            object,
            resources: Vec::new(),
            containers: Vec::new(),
            stores: Vec::new(),
            signals: Vec::new(),
        }
    }

    pub fn add<T: Facility>(&mut self, name: Cow<'static, str>, facility: T) -> Id<T> {
        let index = facility.add(name, self);
        self.id(index as u32)
    }

    pub fn id<T>(&self, index: u32) -> Id<T> {
        Id::new(self.object, index)
    }

    #[inline(always)]
    #[track_caller]
    pub fn get_mut<T: Facility>(&mut self, id: Id<T>) -> Result<&mut T> {
        match id.object == self.object {
            true => Ok(T::find_mut(id.index as usize, self)),
            false => Err(foreign(id.object, self.object)),
        }
    }

    #[inline]
    pub fn resource(&mut self, index: u32) -> &mut Resource<Waiter> {
        &mut self.resources[index as usize].value
    }

    pub fn resource_name(&self, index: u32) -> &str {
        &self.resources[index as usize].name
    }

    pub fn container(&mut self, index: u32) -> &mut Container<Waiter> {
        &mut self.containers[index as usize].value
    }

    /// For one that has been used in this event.
    pub fn store(&mut self, index: u32) -> &mut dyn Untyped<M> {
        self.stores[index as usize].value.untyped()
    }

    pub fn publish(&self, cx: &mut Context<Processes<M>>) -> Result<()> {
        for Named { name, value } in &self.resources {
            value.publish(name, cx)?;
        }
        for Named { name, value } in &self.containers {
            value.statistics().publish(name, cx)?;
        }
        for Named { name, value } in &self.stores {
            value.statistics().publish(name, cx)?;
        }
        Ok(())
    }
}

#[cold]
#[track_caller]
fn foreign(theirs: u32, ours: u32) -> Error {
    Error::new(format_args!(
        "it uses what was added to object {theirs}, and is in object {ours}: keep each object's ids in its state"
    ))
}

impl<M: ProcessModel, T: Facility> Index<Id<T>> for Facilities<M> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, id: Id<T>) -> &T {
        assert!(
            id.object == self.object,
            "{}",
            foreign(id.object, self.object)
        );
        T::find(id.index as usize, self)
    }
}

impl<M: ProcessModel> Clone for Facilities<M> {
    fn clone(&self) -> Self {
        Self {
            object: self.object,
            resources: self.resources.clone(),
            containers: self.containers.clone(),
            stores: self.stores.clone(),
            signals: self.signals.clone(),
        }
    }
}

impl<M: ProcessModel> Shared<M> {
    /// It does nothing if the waiter has been preempted and not yet told.
    pub fn release(
        &mut self,
        index: u32,
        server: u32,
        waiter: Waiter,
        cx: &mut Context<Processes<M>>,
    ) -> Result<()> {
        let resource = self.facilities.resource(index);
        if resource.customer(server) == Some(&waiter) {
            resource.release(server, cx)?;
            resource.settle(index, &mut self.tasks);
        }
        Ok(())
    }
}

fn push<T>(list: &mut Vec<Named<T>>, name: Cow<'static, str>, value: T) -> usize {
    list.push(Named { name, value });
    list.len() - 1
}

impl Sealed for Resource<Waiter> {
    fn add<M: ProcessModel>(self, name: Cow<'static, str>, to: &mut Facilities<M>) -> usize {
        push(&mut to.resources, name, self.polled())
    }

    #[inline]
    fn find<M: ProcessModel>(index: usize, among: &Facilities<M>) -> &Self {
        &among.resources[index].value
    }

    #[inline]
    fn find_mut<M: ProcessModel>(index: usize, among: &mut Facilities<M>) -> &mut Self {
        &mut among.resources[index].value
    }

    #[inline(always)]
    fn settle(&mut self, resource: u32, tasks: &mut Tasks) {
        while let Some(handover) = self.poll() {
            tasks.push_back(match handover {
                Handover::Granted {
                    customer: waiter,
                    server,
                } => Task::Grant {
                    resource,
                    server,
                    waiter,
                },
                Handover::Preempted(waiter) => Task::Preempt { resource, waiter },
                _ => continue,
            });
        }
    }
}

impl Sealed for Container<Waiter> {
    fn add<M: ProcessModel>(self, name: Cow<'static, str>, to: &mut Facilities<M>) -> usize {
        push(&mut to.containers, name, self)
    }

    #[inline]
    fn find<M: ProcessModel>(index: usize, among: &Facilities<M>) -> &Self {
        &among.containers[index].value
    }

    #[inline]
    fn find_mut<M: ProcessModel>(index: usize, among: &mut Facilities<M>) -> &mut Self {
        &mut among.containers[index].value
    }

    #[inline]
    fn settle(&mut self, index: u32, tasks: &mut Tasks) {
        if self.has_waiting() {
            tasks.push_back(Task::PollContainer(index));
        }
    }
}

impl<T: Data> Sealed for Store<T, Waiter> {
    fn add<M: ProcessModel>(self, name: Cow<'static, str>, to: &mut Facilities<M>) -> usize {
        push(&mut to.stores, name, AnyStore::new(self))
    }

    #[inline]
    fn find<M: ProcessModel>(index: usize, among: &Facilities<M>) -> &Self {
        among.stores[index].value.typed()
    }

    #[inline(always)]
    fn find_mut<M: ProcessModel>(index: usize, among: &mut Facilities<M>) -> &mut Self {
        among.stores[index].value.typed_mut()
    }

    #[inline]
    fn settle(&mut self, index: u32, tasks: &mut Tasks) {
        if self.has_waiting() {
            tasks.push_back(Task::PollStore(index));
        }
    }
}

impl Sealed for Signal {
    fn add<M: ProcessModel>(self, name: Cow<'static, str>, to: &mut Facilities<M>) -> usize {
        push(&mut to.signals, name, self)
    }

    fn find<M: ProcessModel>(index: usize, among: &Facilities<M>) -> &Self {
        &among.signals[index].value
    }

    fn find_mut<M: ProcessModel>(index: usize, among: &mut Facilities<M>) -> &mut Self {
        &mut among.signals[index].value
    }

    fn settle(&mut self, _: u32, _: &mut Tasks) {}
}
