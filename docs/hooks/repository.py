"""A MkDocs hook that brings in files from outside docs/, so that links work in a clone too.

The README and CONTRIBUTING.md become pages. So does each file or folder that a page links to.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_ORIGINS = {page: path for path, page in _PAGES.items()}
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_LISTINGS = "source/"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, page in _PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / path)))
    linked = {
        _target(file.src_uri, link)
        for file in files.documentation_pages()
        for link in _LINK.findall(file.content_string)
    }
    outside = {ROOT / path for path in linked if _page_of(path).startswith(_LISTINGS)}
    outside |= {path for folder in outside for path in _examples(folder)}
    # A file that does not exist gets no page, and MkDocs then reports the link.
    for path in sorted(filter(Path.exists, outside)):
        page, hidden = _page_of(path.relative_to(ROOT).as_posix()), InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, page, content=_listing(path), inclusion=hidden))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    own = page.file.src_uri
    if own.startswith(_LISTINGS):
        return markdown

    def on_the_site(link: re.Match[str]) -> str:
        return posixpath.relpath(_page_of(_target(own, link[0])), posixpath.dirname(own) or ".")

    return _LINK.sub(on_the_site, markdown)


def _target(page: str, link: str) -> str:
    """The path in the repository that a link on a page of the site leads to."""
    origin = _ORIGINS.get(page, f"docs/{page}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(origin), link))


def _page_of(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return _PAGES.get(path, f"{_LISTINGS}{path}.md")


def _examples(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.py"))


def _listing(path: Path) -> str:
    title = f"---\nsearch:\n  exclude: true\n---\n# {path.relative_to(ROOT)}\n\n"
    if path.is_dir():
        links = (f"- [{each.name}]({path.name}/{each.name}.md)" for each in _examples(path))
        return title + "\n".join(links)
    return f"{title}````{path.suffix.removeprefix('.')}\n{path.read_text('utf-8')}````\n"
