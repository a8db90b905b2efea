"""`sparsebeam solve` and `sparsebeam front`, as Typer sees them. `jobs` does the work."""

import typer

from sparsebeam.cli import flags


@flags.with_groups
def solve(
    file: flags.ChannelFile,
    targets: flags.Targets,
    asked: flags.Asked,
    question_options: flags.QuestionOptions,
    gains: flags.Gains,
    limits: flags.Limits,
    output: flags.Output,
    layout: flags.Layout,
    request: flags.Request,
    effort: flags.Effort,
    options: flags.MethodOptions,
    start: str | None = flags.START,
) -> None:
    """Choose the links and the beamformers for one network.

    Minimises links + power weight x power (mW), so that every user meets its
    SINR target. User k receives sum(H(k,:,:) .* W(m,:,:)) from stream m, with
    no conjugate. W is saved as "beamformers", user x BS x antenna, in sqrt(mW).
    With several draws, the draw comes first. All indices count from 0.

    Examples:
      sparsebeam solve H.mat --sinr-db 10 --noise-dbm -94 --out W.mat --plot W.png
      sparsebeam solve H.mat --sinr-db 10,10,5 --noise-dbm -94 --antennas 2
      sparsebeam solve H.mat --sinr-db H.mat:gamma_dB --noise-dbm -94 --var H
      sparsebeam solve H.npy --sinr-db 10 --noise-dbm -94 --subcarrier all
      sparsebeam solve gains.csv --mean-gain db --antennas 4 --rate 2
      sparsebeam solve H.npy --noise-dbm -94 --bs-max-power-dbm 23 --sum-rate

    A LIST is one number, or several such as 10,-3,5. A TABLE has a row per user
    and a column per BS, such as "1,0;1,1". Either may be FILE or FILE:VARIABLE.

    Exit status: 0 with a design, 1 without one, 2 for bad input, 3 for an unexpected error.
    """
    from sparsebeam.cli import jobs

    source = flags.Source(file, layout, targets, gains, limits, start)
    given = flags.given(question_options, options)
    raise typer.Exit(jobs.solve(source, output, effort, request, flags.given(asked), given))


@flags.with_groups
def front(
    file: flags.ChannelFile,
    targets: flags.Targets,
    gains: flags.Gains,
    limits: flags.Limits,
    output: flags.Output,
    layout: flags.Layout,
    effort: flags.Effort,
    start: str | None = flags.START,
) -> None:
    """Find the least power for every number of links: the Pareto front.

    Example:
      sparsebeam front H.mat --sinr-db 10 --noise-dbm -94 --plot front.png

    The file and the flags are as in: sparsebeam solve --help
    Here --power-weight only marks the point that is best at that weight.
    """
    from sparsebeam.cli import jobs

    source = flags.Source(file, layout, targets, gains, limits, start)
    raise typer.Exit(jobs.front(source, output, effort))
