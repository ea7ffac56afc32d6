"""`fisher-market generate`: a seeded random market."""

import click

_COUNT = click.IntRange(min=1)


@click.command("generate")
@click.argument("shape", type=click.Choice(["dense", "sparse", "capped", "limits", "tasks"]))
@click.argument("output", type=click.Path(dir_okay=False, allow_dash=True, readable=False), default="-")
@click.option("--buyers", type=_COUNT, metavar="N", help="How many, in a dense market.  [default: 400]")
@click.option("--goods", type=_COUNT, metavar="N", help="How many, in a dense market.  [default: 400]")
@click.option(
    "--values",
    type=_COUNT,
    metavar="N",
    help="How many, in the other shapes.  [default: sparse 1000000, capped 150000, or 100000]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The same seed gives the same market.")
def generate_command(shape: str, output: str, seed: int, **sizes: int | None) -> None:
    """Write a seeded random market.

    \b
    dense   every buyer values every good
    sparse  like advertisers and keywords: short lists, a few popular goods, a long tail
    capped  the sparse shape, with spending constraints
    limits  the sparse shape, with max_each and max_units
    tasks   the sparse shape, with a task for each value that also needs two shared goods

    OUTPUT ends in .json, .yaml or .toml. Without it, JSON goes to standard output.
    """
    from fisher_market.files import save_market
    from market_core.generators import GENERATORS

    given = {name: size for name, size in sizes.items() if size is not None}
    fitting = ("buyers", "goods") if shape == "dense" else ("values",)
    for name in given.keys() - fitting:
        raise click.UsageError(f"a {shape} market is sized by --{' and --'.join(fitting)}, not by --{name}")
    save_market(GENERATORS[shape](seed=seed, **given), output)
