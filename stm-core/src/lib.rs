//! Software transactional memory that isolates transactions from non-transactional code.
