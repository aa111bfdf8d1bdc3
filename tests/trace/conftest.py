from tests.trace.runs import run

__all__ = ["run"]
