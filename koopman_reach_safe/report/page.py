"""The report: one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.writing import check_writable
from koopman_reach_safe.policy.findings import describe_solve
from koopman_reach_safe.simulation.evaluation import Evaluation

_START = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="generator" content="koopman_reach_safe">
"""
_STYLE = """<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #212121; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; padding: .8rem 1rem; border-left: .5rem solid }
.clear { color: #1b5e20; background: #e8f5e9 }
.stopped { color: #7a4f01; background: #fff8e1 }
.collided { color: #b71c1c; background: #ffebee }
img { max-width: 100% }
</style>"""


def check_report_path(path: Path) -> None:
    """Refuse a path that cannot be written, or whose file is not an older report."""
    check_writable(path)
    if path.exists():
        with path.open('rb') as stream:
            if stream.read(len(_START)) not in (b'', _START.encode()):
                raise ReachSafeError(f'{path} exists and is not a report. Choose another path.')


def _list(lines: Iterable[str]) -> str:
    return '<ul>' + ''.join(f'<li>{escape(line)}</li>' for line in lines) + '</ul>'


def render_page(evaluation: Evaluation, policy_name: str) -> bytes:
    """Return the page, verdict first."""
    # Only here, as Matplotlib takes a second to load.
    from koopman_reach_safe.report.figures import report_pictures

    policy, found = evaluation.policy, evaluation.figures()
    headline, *findings, caveat = evaluation.verdict()
    mood = {'unsafe': 'collided', 'doubtful': 'stopped', 'clear': 'clear'}[found['verdict']]
    problem = [f'Policy: {policy_name}', f'Goal: {list(policy.config.goal)}']
    problem.append(describe_solve(policy))
    if policy.grid.ndim > 2:
        problem.append(
            'The maps show the first two states. The density is summed over the others, and the '
            'cost-to-go and the reach are those of their best value.'
        )
    parts = [
        f'{_START}{_STYLE}<title>{escape(policy_name)}: {escape(headline)}</title>',
        f'<h1 class="{mood}">{escape(headline)}</h1>',
        f'{_list(findings)}<p><strong>{escape(caveat)}</strong></p>',
        f'<h2>The problem</h2>{_list(problem)}',
        *(
            f'<h2>{title}</h2><img alt="{title}" '
            f'src="data:image/png;base64,{b64encode(png).decode()}">'
            for title, png in report_pictures(evaluation)
        ),
        f'<h2>The fit</h2>{_list(policy.model.evidence.summary)}</html>\n',
    ]
    return '\n'.join(parts).encode(errors='replace')
