"""One package per scheme. Each registers through entry points, as a third party's does."""
