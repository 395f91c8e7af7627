"""The parts of recent simulations that later calls can use again, within one limit on memory."""

from xlmellin.core.store import Store

STORE = Store(100_000_000)
