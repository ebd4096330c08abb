"""How a result shows itself in a notebook."""

import xarray as xr
from jinja2 import Environment

from ensemble.report import wording
from ensemble.report.summary import summarise

_TEMPLATE = """\
{% macro table(grid) -%}
<table><thead><tr>{% for cell in grid.header %}<th>{{ cell }}</th>{% endfor %}</tr></thead>
<tbody>{% for row in grid.rows %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>{% endfor %}</tbody>
</table>
{%- endmacro -%}
<div style="max-width: 52em">
<p><b>{{ name }}</b>: {{ wording.data_sentence(summary) if summary.fit else summary.notes | join(" ") }}</p>
{% for warning in summary.warnings %}
<p style="border-left: 4px solid #D55E00; padding-left: 0.6em">{{ warning }}</p>
{% endfor %}
{% if summary.forecast %}
<p style="font-size: 1.15em">{{ wording.headline(summary) }}</p>
{% if wording.outcome_sentences(summary) %}<p>{{ wording.outcome_sentences(summary) | join(" ") }}</p>{% endif %}
<details><summary>{{ wording.forecast_heading(summary) }}</summary>{{ table(wording.forecast_table(summary)) }}
</details>
{% endif %}
{% if summary.fit %}
<details{{ "" if summary.forecast else " open" }}><summary>Parameters</summary>
{{ table(wording.parameter_table(summary)) }}<p>{{ wording.fit_sentences(summary) | join(" ") }}</p></details>
{% for sentence in wording.residual_sentences(summary) %}<p>{{ sentence }}</p>{% endfor %}
{% endif %}
<details><summary>Groups</summary><ul>
{% for group, names in groups.items() %}<li><code>{{ group }}</code>: {{ names | join(", ") }}</li>{% endfor %}
</ul></details>
{% if summary.score %}<p style="margin-top: 1em">{{ wording.score_sentence(summary) }}</p>{% endif %}
{% if summary.backtest %}<p style="margin-top: 1em">{{ wording.backtest_sentences(summary) | join(" ") }}</p>{% endif %}
</div>"""


def card(tree: xr.DataTree, name: str) -> str:
    groups = {key: names for key in sorted(tree.children) if (names := sorted(map(str, tree[key].data_vars)))}
    template = Environment(autoescape=True).from_string(_TEMPLATE)
    return template.render(name=name, summary=summarise(tree), wording=wording, groups=groups)
