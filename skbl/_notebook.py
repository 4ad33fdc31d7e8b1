"""What a result shows in a notebook."""

from html import escape

import pandas as pd


def as_notebook_html(title: str, *tables: pd.DataFrame, lines: list[str] | None = None) -> str:
    """A title, tables and a list. Names stay text, and dollar signs start no mathematics."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [
        table.to_html(max_rows=20, float_format=_number, na_rep="", border=0)
        for table in tables
        if table.size
    ]
    if lines:
        parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
