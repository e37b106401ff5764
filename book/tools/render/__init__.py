"""From executed notebooks and findings to the pages of the site."""
