"""Tables and sentences, and their Markdown, LaTeX and terminal forms."""
