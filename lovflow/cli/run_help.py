"""The help of `run`, whose options are too many for one list."""

from typing import Any

from typer.core import TyperCommand

_EXAMPLES = (
    ("lovflow run orbit.json --out results.zarr", "the next century"),
    ("lovflow run 2024YR4.obs --out r.zarr --until 2050", "from astrometry"),
    ("lovflow run folder --out list.zarr --workers 8", "many objects"),
)
_GROUPS = {
    "What to compute": "inputs out until as_of method diameter_m h_mag",
    "How deeply to search": "sampling ip_star densify ip_floor budget sigma_max samples",
    "The fit to astrometry": "start observed_until solve weights station_sigma debias",
    "Forces": "yarkovsky asteroids asteroid_file ephemeris engine",
    "The LOV and the paper's constants": "lov direction coordinates unscaled max_step points_per_side delta k_max",
    "Where and how it runs": "",  # takes all remaining options
}


class GroupedCommand(TyperCommand):
    """A command whose help shows examples, and then its options in groups by topic."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example, meaning in _EXAMPLES:
                formatter.write(f"  {example}  # {meaning}\n")
        records = {each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        for title, names in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([records.pop(name) for name in names.split() or list(records)])
