"""Run, replay, sweep and reproduce."""
