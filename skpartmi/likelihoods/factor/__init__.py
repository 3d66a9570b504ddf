"""The factor likelihood: each group of columns measures one factor, and the factors correlate."""
