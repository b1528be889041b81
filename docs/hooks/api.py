"""A MkDocs hook that puts every public name in place of `<!-- the public names -->`."""

import inspect
from dataclasses import is_dataclass
from typing import Any

import griffe

import esgrad
import esgrad.estimators

_SECTIONS = {
    "Runs, policies and environments": (),
    "Algorithms": ("esgrad.algorithms",),
    "Gradients": ("esgrad.estimators",),
    "Distributions": ("esgrad.distributions",),
    "Errors": ("esgrad.errors",),
}
"""By the package that defines a name. The first takes the rest."""

_RETURNED = {
    "vector.compiled.CompiledVectorEnv": "get_state set_state render",
    "algorithms.reinforce.episodes.Episode": "seed act record play total_reward",
    "algorithms.reinforce.policy_gradient.PolicyEpisode": "act play",
    "algorithms.reinforce.policy_gradient.Steps": "observations gradient episodes lengths loss",
    "estimators.comparison.Comparison": "plot",
    "estimators.expectations.Expectation": "value stderr plain_stderr helps",
}
"""Classes that a program is handed but does not import, with their public members."""


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("<!-- the public names -->", _reference())


def _reference() -> str:
    sections: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for name in sorted(esgrad.__all__, key=str.lower):
        found = getattr(esgrad, name)
        titles = [title for title, homes in _SECTIONS.items() if found.__module__.startswith(homes)]
        sections[(titles or [*_SECTIONS])[0]].append(_entry(f"esgrad.{name}", found))
    sections["Objects that are returned"] = [
        _directive(f"esgrad.{path}", members=members.split(), show_if_no_docstring=True)
        for path, members in _RETURNED.items()
    ]
    sections["In `esgrad.estimators`"] = [
        _directive(f"esgrad.estimators.{name}", inherited_members=False, show_if_no_docstring=False)
        for name, found in sorted(vars(esgrad.estimators).items())
        if name[0] != "_" and name not in esgrad.__all__ and not inspect.ismodule(found)
    ]
    return "\n\n".join(f"## {title}\n\n" + "\n\n".join(own) for title, own in sections.items())


def _entry(path: str, found: Any) -> str:
    """A public base class has an entry of its own, so its members are not repeated."""
    bases = {base.__name__ for base in getattr(found, "__mro__", ())[1:]}
    return _directive(
        path,
        inherited_members=not bases & {*esgrad.__all__},
        show_if_no_docstring=is_dataclass(found),
    )


def _directive(path: str, **options: Any) -> str:
    return f"::: {path}\n    options: {options}"


class DeclaredOptions(griffe.Extension):
    """Adds to a class's docstring the options that enter its signature only at run time."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        options = getattr(getattr(esgrad, cls.name, None), "_options", None)
        if options and cls.docstring:
            cls.docstring.value += "\n\nKeyword Args:\n" + "\n".join(
                f"    {name}: {option.help} (default: `{option.default!r}`)"
                for name, option in options.declared().items()
            )
