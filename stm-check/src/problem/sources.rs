//! Which writes a read can take its value from, and which of them is likely.

use std::ops::Range;

use super::graph::Span;
use super::{Problem, Read, Source, Write};
use crate::model::Store;

/// A read that more writes than this could explain is crowded: those that the fixed order rules
/// out are dropped without a search, and do not appear in an explanation.
const CROWD: usize = 8;

/// A span for each node, and an index of the writes by when they end.
pub(super) struct Clock {
    spans: Vec<Span>,
    /// Sorted: a variable, the end of a write to it, and the latest begin of its writes so far.
    writes: Vec<(usize, usize, usize)>,
}

impl Clock {
    fn new(spans: Vec<Span>, writes: &[Write]) -> Self {
        let certain = writes.iter().filter(|write| write.pending.is_none());
        let mut writes: Vec<_> = certain
            .map(|write| {
                (
                    write.variable,
                    spans[write.node].end,
                    spans[write.node].begin,
                )
            })
            .collect();
        writes.sort_unstable();
        for index in 1..writes.len() {
            if writes[index - 1].0 == writes[index].0 {
                writes[index].2 = writes[index].2.max(writes[index - 1].2);
            }
        }
        Self { spans, writes }
    }

    /// For each source, by how much this clock rules it out for `read`; 0 if it does not.
    fn misfit<'a>(
        &'a self,
        read: &Read,
        writes: &'a [Write],
    ) -> impl Fn(Source) -> usize + use<'a> {
        let span = self.spans[read.node];
        let key = (read.variable, span.begin, usize::MAX);
        let earlier = &self.writes[..self.writes.partition_point(|entry| *entry <= key)];
        let overwrite = earlier.last().filter(|entry| entry.0 == read.variable);
        let overwritten_until = overwrite.map_or(0, |entry| entry.2 + 1);
        move |source| {
            let Some(write) = source else {
                return overwritten_until;
            };
            let own = self.spans[writes[write].node];
            let too_late = (own.begin + 1).saturating_sub(span.end);
            too_late.max(overwritten_until.saturating_sub(own.end))
        }
    }
}

impl Problem<'_> {
    /// The writes to `variable`, as indices.
    pub fn writes_to(&self, variable: usize) -> Range<usize> {
        let before = |bound| self.writes.partition_point(|write| write.variable < bound);
        before(variable)..before(variable + 1)
    }

    fn writes_of(&self, variable: usize, store: Store) -> Range<usize> {
        let key = |write: &Write| (write.variable, write.store);
        let first = self
            .writes
            .partition_point(|write| key(write) < (variable, store));
        first
            ..self
                .writes
                .partition_point(|write| key(write) <= (variable, store))
    }

    fn matching_writes(&self, read: &Read) -> [Range<usize>; 2] {
        [Store::Value(read.value), Store::Havoc].map(|store| self.writes_of(read.variable, store))
    }

    /// How many writes [`Self::sources`] looks at.
    pub fn crowd(&self, read: &Read) -> usize {
        match &read.only {
            Some(only) => only.len(),
            None => self.matching_writes(read).iter().map(Range::len).sum(),
        }
    }

    pub fn is_crowded(&self, read: &Read) -> bool {
        self.crowd(read) > CROWD
    }

    /// Every source that `read` has in some legal order, and perhaps more.
    pub fn sources(&self, read: &Read) -> Vec<Source> {
        self.sources_near(read, usize::MAX)
    }

    /// Those among the `radius` matching writes on each side of it in the file.
    pub fn sources_near(&self, read: &Read, radius: usize) -> Vec<Source> {
        if let Some(only) = &read.only {
            return only.clone();
        }
        let initial = self.satisfies(read, None).then_some(None);
        let writes = self.matching_writes(read).into_iter().flat_map(|range| {
            let earlier =
                self.writes[range.clone()].partition_point(|write| write.node < read.node);
            let middle = range.start + earlier;
            middle - earlier.min(radius)..middle.saturating_add(radius).min(range.end)
        });
        // A transaction reads shared memory before it writes it.
        let writes = writes.filter(|&write| self.writes[write].node != read.node);
        let all = initial.into_iter().chain(writes.map(Some));
        if !self.is_crowded(read) {
            return all.collect();
        }
        let clock = self
            .forced
            .get_or_init(|| Clock::new(self.forced_spans(), &self.writes));
        let misfit = clock.misfit(read, &self.writes);
        all.filter(|&source| misfit(source) == 0 && !self.follows(source, read))
            .collect()
    }

    /// Whether `source` comes after `read` in their thread.
    fn follows(&self, source: Source, read: &Read) -> bool {
        let operations = self.subject.history.operations();
        source
            .map(|write| self.writes[write].step.operation)
            .is_some_and(|write| {
                write > read.operation
                    && operations[write].thread == operations[read.operation].thread
            })
    }

    /// For each source of `read`, by how many lines the file speaks against it.
    pub fn unlikeliness<'a>(&'a self, read: &Read) -> impl Fn(Source) -> usize + use<'a> {
        let clock = self
            .logged
            .get_or_init(|| Clock::new(self.graph.logged.clone(), &self.writes));
        clock.misfit(read, &self.writes)
    }

    /// For each node, the last instant that must precede it and the first that must follow it.
    fn forced_spans(&self) -> Vec<Span> {
        let mut spans = vec![Span::ALL_TIME; self.graph.nodes.len()];
        for (&node, time) in self.graph.instants.iter().zip(1..) {
            spans[node] = Span {
                begin: time,
                end: time,
            };
        }
        for &(from, to, _) in &self.graph.edges {
            spans[to].begin = spans[to].begin.max(spans[from].begin);
        }
        for &(from, to, _) in self.graph.edges.iter().rev() {
            spans[from].end = spans[from].end.min(spans[to].end);
        }
        spans
    }
}
