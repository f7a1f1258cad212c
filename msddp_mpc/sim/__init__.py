"""The MuJoCo plant, scenarios, the in-process loop and its metrics."""
