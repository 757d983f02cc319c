"""The `[zones]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import Section

Method = Literal[
    "h3",
    "stations",
    "similarity",
    "k-means",
    "bisecting-k-means",
    "average-linkage",
    "complete-linkage",
    "ward-linkage",
]


class SimilarityWeights(Section):
    """How much each difference between two neighbouring zones counts against joining them."""

    road_distance: float = Field(2.0, ge=0, le=1000)
    """The shortest way by road from one to the other. It needs `zones.roads`."""
    road_density: float = Field(1.0, ge=0, le=1000)
    """The difference in road length per cell. It needs `zones.roads`."""
    shape: float = Field(1.0, ge=0, le=1000)
    """How far from round the joined zone would be."""
    vehicles: float = Field(1.0, ge=0, le=1000)
    """The difference in the daily patterns of standing vehicles."""
    departures: float = Field(1.0, ge=0, le=1000)
    """The difference in the daily patterns of departures."""


class ZoneSettings(Section):
    resolution: int = Field(8, ge=0, le=12)
    """H3 resolution. Cells are about 5 km² at 7, 0.7 km² at 8 and 0.1 km² at 9."""
    merge_below: float = Field(0.0, ge=0, lt=1)
    """Cells with fewer trips than this quantile of all cells merge into their H3 parents."""
    capacity: str | None = None
    """A station file or feed whose docks limit the vehicles in each zone."""
    method: Method = "h3"
    """With `h3` each cell is a zone, and with `stations` each station. The others group cells, and
    need the extra `zoning`."""
    max_cells: int = Field(6, ge=1, le=10_000)
    """The largest zone that `similarity` makes, apart from zones that it encloses."""
    count: int | None = Field(None, ge=1)
    """The number of zones to group cells into. Left out, as many as `similarity` ends with."""
    drop: Literal["none", "isolated", "detached"] = "isolated"
    """Cells to leave out before grouping: those in no cluster, or all but the busiest cluster."""
    cluster_km: float = Field(1.0, gt=0, le=100)
    """For `drop`, cells that touch or whose centres are this close are neighbours."""
    roads: str | None = None
    """A GeoJSON file of road lines, for `similarity`."""
    weights: SimilarityWeights = SimilarityWeights()
    predictability: bool = False
    """Add a note on how well each zone's vehicles can be forecast. It needs the extra `zoning`."""

    @model_validator(mode="after")
    def _merges_in_one_way(self) -> Self:
        if self.merge_below and self.method != "h3":
            raise ValueError(
                f'merge_below works with method = "h3" only, and method is "{self.method}". '
                "Set merge_below = 0"
            )
        return self
