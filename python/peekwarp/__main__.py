"""`python -m peekwarp` is the `peekwarp` command."""

from ._serving import serve_shipped

serve_shipped()
