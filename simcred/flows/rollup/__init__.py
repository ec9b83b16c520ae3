"""The `rollup` job."""
