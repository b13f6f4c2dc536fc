//! lumenfit
