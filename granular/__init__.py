"""The actuarial library: frames and arrays in, frames and arrays out."""
