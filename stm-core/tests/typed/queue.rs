//! The bounded queue: blocking, and that nobody starves.

use crate::support::Ledger;
use jungle_stm::{TQueue, atomically};

#[test]
#[should_panic(expected = "capacity of at least 1")]
fn a_queue_without_room_is_refused() {
    TQueue::<u8>::new(0);
}

#[test]
#[should_panic(expected = "no memory for a queue")]
fn a_queue_beyond_memory_is_refused() {
    TQueue::<u8>::new(usize::MAX);
}

#[test]
fn every_value_arrives_once_and_in_its_producers_order() {
    const EACH: u64 = 500;
    for capacity in [1, 3] {
        let (ledger, queue) = (Ledger::default(), TQueue::new(capacity));
        let push = |number| atomically(|tx| queue.push(tx, ledger.value(number))).unwrap();
        let pop = |_| atomically(|tx| queue.pop(tx)).unwrap().number;
        // Each consumer has to get its share, so a lost wake-up or a starved one hangs this.
        let received = std::thread::scope(|scope| {
            for producer in 0..3 {
                scope.spawn(move || (producer * EACH..(producer + 1) * EACH).for_each(push));
            }
            let consumers = [(); 3].map(|()| scope.spawn(|| (0..EACH).map(pop).collect()));
            consumers.map(|consumer| -> Vec<u64> { consumer.join().unwrap() })
        });
        for (numbers, producer) in received.iter().flat_map(|n| [0, 1, 2].map(|p| (n, p))) {
            let from_producer = numbers.iter().filter(|&number| number / EACH == producer);
            assert!(from_producer.is_sorted());
        }
        let mut all = received.concat();
        all.sort();
        assert!(all.into_iter().eq(0..3 * EACH));
        push(0);
        drop(queue);
        ledger.settles_at(0);
    }
}

mod stepped {
    use super::*;
    use crate::support::Stepped;

    #[test]
    fn a_slow_consumer_outlasts_any_number_of_pushes() {
        let queue = TQueue::new(100);
        atomically(|tx| queue.push(tx, 0)).unwrap();
        let mut consumer = Stepped::start();
        assert_eq!(consumer.step(|tx| queue.pop(tx)), Ok(0));
        (1..100).for_each(|number| atomically(|tx| queue.push(tx, number)).unwrap());
        assert_eq!(consumer.commit(), Ok(()));
        assert_eq!(atomically(|tx| queue.to_vec(tx)), Ok((1..100).collect()));
    }

    #[test]
    fn a_slow_producer_outlasts_any_number_of_pops() {
        let queue = TQueue::new(100);
        atomically(|tx| (0..99).try_for_each(|number| queue.push(tx, number))).unwrap();
        let mut producer = Stepped::start();
        producer.step(|tx| queue.push(tx, 99)).unwrap();
        (0..99).for_each(|number| assert_eq!(atomically(|tx| queue.pop(tx)), Ok(number)));
        assert_eq!(producer.commit(), Ok(()));
        assert_eq!(atomically(|tx| queue.to_vec(tx)), Ok(vec![99]));
    }

    #[test]
    fn a_push_wakes_every_waiting_consumer_and_a_pop_every_producer() {
        let queue = TQueue::new(1);
        let consumers = [(); 3].map(|()| {
            let mut consumer = Stepped::start();
            assert_eq!(consumer.step(|tx| queue.try_pop(tx)), Ok(None));
            consumer.suspend()
        });
        assert!(!consumers.iter().any(|waiting| waiting.has_changed()));
        atomically(|tx| queue.push(tx, 1)).unwrap();
        assert!(consumers.iter().all(|waiting| waiting.has_changed()));

        let producers = [(); 3].map(|()| {
            let mut producer = Stepped::start();
            assert_eq!(producer.step(|tx| queue.try_push(tx, 2)), Ok(Err(2)));
            producer.suspend()
        });
        assert!(!producers.iter().any(|waiting| waiting.has_changed()));
        atomically(|tx| queue.pop(tx)).unwrap();
        assert!(producers.iter().all(|waiting| waiting.has_changed()));
    }
}
