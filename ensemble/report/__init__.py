"""What is read from a store for people: the summary, its sentences, the plots and the page."""
