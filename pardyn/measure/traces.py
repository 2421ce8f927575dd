"""The observables of the gauge field that cost next to nothing. Most are always measured."""

from collections.abc import Callable, Iterator

from pardyn.gauge import traces
from pardyn.gauge.links import GaugeField
from pardyn.markov.series import Series
from pardyn.measure.observable import observable

observable("plaquette", always=True)(traces.plaquette)
observable("plaquette-by-time")(traces.plaquette_by_time)
observable("rectangle", always=True)(traces.rectangle)
observable("link-trace", always=True)(traces.link_trace)


def _parts(measured: Callable[[str], Series]) -> Iterator[tuple[str, Series]]:
    if (loop := measured("polyakov")).is_known:
        yield from ((f"polyakov.{part}", loop.column(k)) for k, part in enumerate(("re", "im")))


@observable("polyakov", hints={"polyakovloop ploop": ""}, always=True, averages=_parts)
def _polyakov(links: GaugeField) -> list[float]:
    """The mean of tr/3 of the loop around t."""
    loop = traces.polyakov(links)
    return [loop.real, loop.imag]
