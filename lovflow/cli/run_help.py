"""The help of `run` and `monitor`, whose options are too many for one list."""

from typing import Any

from typer.core import TyperCommand

_EXAMPLES = {
    "run": (
        ("lovflow run orbit.json --out results.zarr", "the next century"),
        ("lovflow run 2024YR4.obs --out r.zarr --until 2050", "from astrometry"),
        ("lovflow run folder --out list.zarr --workers 8", "many objects"),
    ),
    "monitor": (
        ("lovflow monitor folder --out watch.zarr", "every day"),
        ("lovflow monitor folder --out watch.zarr --source jpl", "fetch first"),
        ("lovflow monitor a.obs --out a.zarr --replay 2025 2026", "a past year"),
    ),
}
_GROUPS = {
    "What to compute": "inputs out until as_of method diameter_m h_mag",
    "Monitoring": "alert_palermo station limit_mag replay keep_tables prune form",
    "Fetching first": "source only astrometry max_requests contact",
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
            for example, meaning in _EXAMPLES[str(self.name)]:
                formatter.write(f"  {example}  # {meaning}\n")
        records = {each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        for title, names in _GROUPS.items():
            if own := [records.pop(name) for name in names.split() or list(records) if name in records]:
                with formatter.section(title):
                    formatter.write_dl(own)
