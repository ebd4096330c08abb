// Says whether each forecast on the page is current. A watch's SERIES/status.js fills in `seriesStatus`.
var seriesStatus = {}

function showStatus(box) {
  const {issued, until, overdue, root, series, issue} = box.dataset, now = Date.now()
  const site = seriesStatus[series] || {overdue}
  let state = "current", next = null
  if (site.status == "withdrawn") state = "withdrawn"
  else if (site.status == "taken over") [state, next] = ["taken_over", `${site.see}/index.html`]
  else if (site.latest > issue) [state, next] = ["superseded", `${series}/${site.latest}/report.html`]
  else if (now > until) state = "expired"
  else if (site.overdue && now > site.overdue) state = "overdue"
  const minutes = (issued - now) / 60e3
  const [unit, length] = minutes > -90 ? ["minute", 1] : minutes > -2880 ? ["hour", 60] : ["day", 1440]
  const age = new Intl.RelativeTimeFormat(box.lang).format(Math.round(minutes / length), unit)
  for (const time of box.querySelectorAll("time")) time.textContent = age
  for (const line of box.querySelectorAll("[data-when]")) line.hidden = line.dataset.when != state
  if (next) box.querySelector(`[data-when=${state}] a`).href = root + next
}

function checkStatus() {
  for (const page of document.querySelectorAll("[data-stale]")) page.hidden = Date.now() < page.dataset.stale
  for (const box of document.querySelectorAll(".status")) {
    if (!box.dataset.series) { showStatus(box); continue }
    const script = document.createElement("script")
    script.src = `${box.dataset.root}${box.dataset.series}/status.js?${Math.floor(Date.now() / 60e3)}`
    script.onload = script.onerror = () => { script.remove(); showStatus(box) }
    document.head.append(script)
  }
}

checkStatus()
setInterval(checkStatus, 60e3)
document.addEventListener("visibilitychange", () => document.hidden || checkStatus())
