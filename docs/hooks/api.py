"""A MkDocs hook that puts every public name in place of `<!-- the public names -->`."""

import inspect
import re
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

_OF_RESULTS = {
    "show_if_no_docstring": True,
    "merge_init_into_class": False,
    "separate_signature": False,
}
"""Programs read all of their fields, and do not construct them."""

_SEVERAL_NAMES = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)
_DOCTEST = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("<!-- the public names -->", _reference())


def _reference() -> str:
    sections: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for name in sorted(esgrad.__all__, key=str.lower):
        found = getattr(esgrad, name)
        titles = [title for title, homes in _SECTIONS.items() if found.__module__.startswith(homes)]
        sections[(titles or [*_SECTIONS])[0]].append(_entry(f"esgrad.{name}", found))
    sections["Objects that are returned"] = [
        _directive(f"esgrad.{path}", members=members.split(), **_OF_RESULTS)
        for path, members in _RETURNED.items()
    ]
    sections["In `esgrad.estimators`"] = [
        _directive(f"esgrad.estimators.{name}", inherited_members=False)
        for name, found in sorted(vars(esgrad.estimators).items())
        if name[0] != "_" and name not in esgrad.__all__ and not inspect.ismodule(found)
    ]
    return "\n\n".join(f"## {title}\n\n" + "\n\n".join(own) for title, own in sections.items())


def _entry(path: str, found: Any) -> str:
    """A public base class has an entry of its own, so its members are not repeated."""
    bases = {base.__name__ for base in getattr(found, "__mro__", ())[1:]}
    options = _OF_RESULTS if is_dataclass(found) else {}
    return _directive(path, inherited_members=not bases & {*esgrad.__all__}, **options)


def _directive(path: str, **options: Any) -> str:
    return f"::: {path}\n    options: {options}"


class Docstrings(griffe.Extension):
    """Prepares the docstrings, which are written for `help`, for the site."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Markdown would take a doctest for a quotation, and Griffe the b of `a, b:` for a type."""
        if obj.docstring:
            text = _DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = _SEVERAL_NAMES.sub(lambda m: m[0].replace(", ", ",\xa0"), text)

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        """An algorithm's declared options enter its signature only at run time."""
        options = getattr(getattr(esgrad, cls.name, None), "_options", None)
        if options and cls.docstring:
            cls.docstring.value += "\n\nKeyword Args:\n" + "\n".join(
                f"    {name}: {option.help} (default: `{option.default!r}`)"
                for name, option in options.declared().items()
            )
