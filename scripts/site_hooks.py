"""What MkDocs needs beyond docs/: files from elsewhere in the repository, and formulas.

Pages link to one another by their paths in the repository, so that they can be read there too.
"""

import html
import posixpath
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
# These pages lie outside docs/. The values are their names on the site.
OTHER_PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "data/README.md": "bundled-data.md",
}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class SingularExample(griffe.Extension):
    """griffe shows code as code under the heading "Examples:" alone, so "Example:" becomes that."""

    def on_instance(self, *, obj: griffe.Object, **_) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def _linked_path(link: str, page: File) -> str:
    """The path in the repository that a link on the page names."""
    sources = {name: source for source, name in OTHER_PAGES.items()}
    source = sources.get(page.src_uri, f"docs/{page.src_uri}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _name_on_site(path: str) -> str:
    return OTHER_PAGES.get(path, path.removeprefix("docs/"))


def on_files(files, config):
    """Adds the other pages, and then every file that a page links to, such as a notebook."""
    for source, name in OTHER_PAGES.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            path = _linked_path(link, page)
            if (ROOT / path).is_file() and _name_on_site(path) not in files.src_uris:
                files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown, page, **_):
    def on_site(link: re.Match) -> str:
        path = _linked_path(link[0], page.file)
        if not (ROOT / path).is_file():
            return link[0]  # MkDocs reports it, unless it is code that only looks like a link.
        return posixpath.relpath(_name_on_site(path), posixpath.dirname(page.file.src_uri) or ".")

    return LINK.sub(on_site, markdown)


def on_page_content(content, **_):
    """Turns TeX into MathML, which browsers draw without a script from another site."""

    def mathml(formula: re.Match) -> str:
        return convert(
            html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline"
        )

    return FORMULA.sub(mathml, content)
