"""`hcest identify`."""

from hcest.cli import options as flags


def identify(
    model: flags.ModelArgument,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    as_json: flags.JsonFlag = False,
) -> None:
    """Name the parameters, and the combinations, that the data cannot inform, before a fit."""
    from hcest.analysis.draws import identification
    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.report.tables import Table
    from hcest.report.terminal import with_long_names, wrapped
    from hcest.runs.config import read_config

    settings = read_config(config).overridden(
        observables=observables, errors=errors, presample=presample
    )
    posterior = settings.posterior(
        model, data, sample, ReadOptions.from_pairs(read), flags.parse_defines(define)
    )
    found = identification(posterior)
    if as_json:
        parameters = found.parameters.set_index("parameter").to_dict("index")
        content = {"flat": found.flat, "weak": found.weak, "parameters": parameters}
        print(to_json({"findings": found.findings(), **content}), end="")
    else:
        table = Table(found.parameters, formats={"sd_ratio": ".2f"}, default_format=".3g")
        note = "sd_ratio is the share of the prior's sd that a sample like this one would leave."
        findings = "\n".join(wrapped(text, "  ") for text in found.findings())
        text = with_long_names(table.to_text(), table.frame["parameter"], posterior.model.labels)
        print(findings, text, note, sep="\n\n")
