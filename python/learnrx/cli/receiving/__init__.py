"""What `detect` and `train` share: their options, the pass over a recording and its report."""
