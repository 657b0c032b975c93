"""Prometheus metrics. No label takes text from a client."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_BUCKET_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2, 10, 60, 600, 3600)


class Metrics:
    """The counters, gauges and histograms of one server, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.calls = Counter(
            "pepspan_calls", "Calls that have ended.", ["method", "code"], registry=registry
        )
        self.seconds = Histogram(
            "pepspan_call_seconds",
            "How long calls took.",
            ["method"],
            buckets=_BUCKET_SECONDS,
            registry=registry,
        )
        self.spectra = Counter(
            "pepspan_spectra", "Spectra that were received.", ["method"], registry=registry
        )
        self.streams = Gauge(
            "pepspan_open_streams", "Search streams that are open.", registry=registry
        )
        self.cache_bytes = Gauge(
            "pepspan_cache_bytes", "Decoded index blocks in memory.", registry=registry
        )
        self.free_bytes = Gauge(
            "pepspan_store_free_bytes", "Free space on the store's disk.", registry=registry
        )
