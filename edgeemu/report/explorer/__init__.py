"""The explorer: one offline page on which a reader scrolls, filters and questions a trace.

`stretch` chooses the frames that fit a page. `contents` gathers what goes with them: fields,
facts, each adversary's view, and its guesses. `page` packs that as compressed JSON beside the
scripts in `templates/explorer`, which draw only the rows in view and write all text as text.

A page for one adversary is built from its view alone, so the file holds no ground truth to hide.
"""
