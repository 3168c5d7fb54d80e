"""A MkDocs hook that brings in what lies outside docs/: top-level pages and the gallery."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES = {"README.md": "index.md"} | {
    name: name for name in ("CHANGELOG.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE")
}
PICTURES = "lca_pipeline/report/gallery/pictures"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, target in PAGES.items():
        text = (ROOT / name).read_text("utf-8")
        files.append(File.generated(config, target, content=text.replace("](docs/", "](")))
    for path in sorted((ROOT / PICTURES).iterdir()):
        files.append(File.generated(config, f"images/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn links that leave docs/ in a clone into links within the site."""
    markdown = markdown.replace(f"../{PICTURES}", "images")
    for name, target in PAGES.items():
        markdown = markdown.replace(f"../{name}", target)
    return markdown
