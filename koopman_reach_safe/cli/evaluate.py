"""The command `evaluate`."""

from argparse import Namespace
from pathlib import Path

from koopman_reach_safe.cli.common import Result, settings_of
from koopman_reach_safe.files.writing import write_atomically
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.report.page import check_report_path, render_page
from koopman_reach_safe.simulation.evaluation import evaluate


def run(options: Namespace) -> Result:
    """Drive a policy many times, and fail if it ever collides, leans too far or breaks a rule."""
    settings, report = settings_of(options), options.report and Path(options.report).expanduser()
    if report:
        check_report_path(report)
    evaluation = evaluate(Policy.load(options.policy), settings)
    lines, figures = evaluation.verdict(), evaluation.figures()
    lines.append(f'Verdict: {figures["verdict"]}.')
    if report:
        write_atomically(report, render_page(evaluation, options.policy))
        lines.append(f'Saved {report}.')
    return Result(lines, figures, succeeded=figures['verdict'] != 'unsafe')
