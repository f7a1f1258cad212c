"""The MuJoCo plant as a node."""
