"""What the book's notebooks run on: their parameters, plants, figures, tables and saved files.

It is not meant for other programs. A downloaded notebook names the commit that it runs with.
"""
