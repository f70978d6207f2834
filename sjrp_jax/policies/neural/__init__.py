"""The `neural` policy: states a problem for `bsde`, then reads, tunes and finishes its rule."""
