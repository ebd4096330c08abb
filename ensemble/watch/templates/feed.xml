<?xml version="1.0" encoding="utf-8"?>
{% set mark = "Replay: " if view.state.replay else "" %}
<feed xmlns="http://www.w3.org/2005/Atom">
<id>{{ identity("") }}</id>
<title>{{ mark }}Earthquake forecasts</title>
<author><name>{{ say("agency") or "quake-ensemble" }}</name></author>
<link href="index.html"/>
<link rel="self" href="feed.xml"/>
<updated>{{ (entries[0].time if entries else view.now).astype("datetime64[s]") }}Z</updated>
{% for entry in entries %}
<entry>
<id>{{ identity(entry.name) }}</id>
<title>{{ mark }}{{ entry.title }}</title>
<link href="{{ entry.link }}"/>
<updated>{{ entry.time.astype("datetime64[s]") }}Z</updated>
<content type="text">{{ ([say("replay") if mark] + entry.text + [say("message"), say("disclaimer")]) | select | join("\n\n") }}</content>
</entry>
{% endfor %}
</feed>
