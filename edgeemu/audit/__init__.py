"""Stages and attacks as the tap sees them: metrics, scoring, intervals and verdicts."""
