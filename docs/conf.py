"""How `make docs` builds the site."""

project = html_title = "fisher-market"
extensions = ["myst_parser", "sphinxcontrib.mermaid"]
html_theme = "furo"
html_show_copyright = False
smartquotes = False  # or an option's two hyphens become a dash
myst_heading_anchors = 4  # as GitHub makes them, so that links to headings work in both places
myst_fence_as_directive = ["mermaid"]


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
