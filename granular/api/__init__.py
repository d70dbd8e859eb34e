"""What a notebook sees: frames in, frames out, in one process."""
