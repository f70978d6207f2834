"""Research entry points over sjrp_jax."""
