"""`jaxgrid sweep`: one search for each value of a hyperparameter or of the population size."""

from typing import Annotated, Any

import typer

from jaxgrid import runs
from jaxgrid.cli import options
from jaxgrid.cli.output import complain, print_json, show
from jaxgrid.cli.table_options import with_table_options
from jaxgrid.errors import InputError
from jaxgrid.problems.study import parse_assignments
from jaxgrid.runs.driver import DEFAULT_SEEDS


@with_table_options
def sweep(
    study: options.Study,
    swept: Annotated[
        str, typer.Argument(metavar="KEY=A,B...", help="What to vary, as in population=10,20,50.")
    ],
    algorithm: Annotated[str, options.search_option(metavar="NAME", help="The algorithm.")],
    table: dict[str, Any],
    case: options.Case = None,
    assignments: options.Assignments = None,
    parameters: options.Parameters = None,
    seeds: options.Seeds = DEFAULT_SEEDS,
    seed: options.Seed = 0,
    population: options.Population = None,
    iterations: options.Iterations = None,
    evaluations: options.Evaluations = None,
    stagnation: options.Stagnation = None,
    refine: options.Refine = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare values of a hyperparameter, or population sizes, on the same seeds."""
    name, _, listed = (part.strip() for part in swept.partition("="))
    if not (name and listed):
        raise InputError(f"a sweep is written KEY=A,B..., as in c1=1,1.5,2, not {swept!r}")
    values = [parse_assignments([f"{name}={text}"])[name] for text in listed.split(",")]
    problem = options.load_problem(study, case, assignments, table)
    with options.client_of(scheduler) as client:
        found = runs.sweep(
            problem,
            algorithm,
            name,
            values,
            seeds=seeds,
            seed=seed,
            population=population,
            iterations=iterations,
            evaluations=evaluations,
            stagnation=stagnation,
            settings=parse_assignments(parameters or []),
            refine=refine,
            client=client,
            progress=not quiet,
        )
    if as_json:
        about = {"study": problem.name, "unit": problem.unit, "algorithm": algorithm}
        print_json(about | {"name": name, "rows": found.rows()})
    else:
        show(found.table())
    if not any(result.feasible.any() for result in found.results):
        complain(f"No value of {name} led to a feasible point.")
        raise typer.Exit(1)
