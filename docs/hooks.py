"""What MkDocs does to each page before it renders it."""


def on_page_markdown(markdown, **_):
    """In a table's code GitHub needs a bar escaped, and MkDocs would show the backslash."""
    return markdown.replace(r"\|", "|")
