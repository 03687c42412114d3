//! Handles of nested levels, whose serial numbers wrap around.

use jungle_stm::{Error, raw};

#[test]
fn an_inner_level_never_has_the_handle_of_one_around_it() {
    let outer = raw::start().unwrap();
    let middle = raw::start().unwrap();
    for round in 0..140_000 {
        // The commit fails and ends the level, which `run` then makes sure of by an abort.
        let result = raw::run(|inner| {
            inner.fail(Error::Cancelled);
            Ok(())
        });
        assert_eq!(result, Err(Error::Cancelled));
        assert_eq!(outer.depth(), Ok(2), "after {round} inner levels");
    }
    assert_eq!((middle.commit(), outer.commit()), (Ok(()), Ok(())));
}
