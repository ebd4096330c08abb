"""HoloViews figures from a store, and the HTML report."""
