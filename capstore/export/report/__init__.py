"""`capstore report`: one HTML file, with SVG pictures and no script."""
