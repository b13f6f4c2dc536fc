//! Work on rayon's current thread pool, with results in a fixed order.
//!
//! Rayon's own iterators are compiled anew for each closure, which nearly doubles the time of a build. Here it sees
//! one type of task.

use rayon::prelude::*;
use std::sync::{Mutex, PoisonError};

fn run(tasks: usize, work: &(dyn Fn(usize) + Sync)) {
    if tasks == 1 { work(0) } else { (0..tasks).into_par_iter().with_max_len(1).for_each(work) }
}

/// Gives each of `items` to a task of its own.
pub fn for_each<T: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    let slots: Vec<Mutex<Option<T>>> = items.into_iter().map(|item| Mutex::new(Some(item))).collect();
    run(slots.len(), &|task| {
        let item = slots[task].lock().unwrap_or_else(PoisonError::into_inner).take();
        item.into_iter().for_each(&work);
    });
}

/// The result for each number below `count`. A task takes `chunk` of them.
pub fn map<U: Send>(count: usize, chunk: usize, work: impl Fn(usize) -> U + Sync) -> Vec<U> {
    let mut results = Vec::with_capacity(count);
    for_each(results.spare_capacity_mut()[..count].chunks_mut(chunk).enumerate(), |(task, part)| {
        for (offset, result) in part.iter_mut().enumerate() {
            result.write(work(task * chunk + offset));
        }
    });
    // SAFETY: every task has run to its end, or its panic would have been passed on, so all are written.
    unsafe { results.set_len(count) };
    results
}

pub fn each<T: Sync, U: Send>(items: &[T], chunk: usize, work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    map(items.len(), chunk, |number| work(&items[number]))
}

/// The results for the numbers below `count`, one after another.
pub fn flat_map<I: IntoIterator<Item: Send>>(
    count: usize,
    chunk: usize,
    work: impl Fn(usize) -> I + Sync,
) -> Vec<I::Item> {
    let parts = map(count.div_ceil(chunk), 1, |task| {
        Vec::from_iter((task * chunk..count.min((task + 1) * chunk)).flat_map(&work))
    });
    let mut all = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    parts.into_iter().for_each(|part| all.extend(part));
    all
}

fn run_both(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    rayon::join(first, second);
}

pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    run_both(&mut || a = first.take().map(|work| work()), &mut || b = second.take().map(|work| work()));
    a.zip(b).expect("both have run")
}
