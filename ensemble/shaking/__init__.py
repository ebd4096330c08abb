"""From kept catalogs to the probability of shaking, by published ground-motion models."""
