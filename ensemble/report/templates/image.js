// Draws the advisory as it is on a wide screen, with any warning that it now has.
async function saveImage() {
  const width = 940, scale = 2, sheet = document.createElement("div")
  sheet.className = "picture"
  sheet.style = `width: ${width}px; padding: 20px; box-sizing: border-box; background: white; position: fixed; top: 0; right: 100vw`
  sheet.append(document.querySelector("style").cloneNode(true), document.querySelector(".advisory").cloneNode(true))
  document.body.append(sheet)
  const height = sheet.offsetHeight
  sheet.remove()
  sheet.style.position = "static"
  const inner = `<foreignObject width="100%" height="100%">${new XMLSerializer().serializeToString(sheet)}</foreignObject>`
  const image = new Image()
  image.src = "data:image/svg+xml," + encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}">${inner}</svg>`)
  await image.decode()
  const canvas = Object.assign(document.createElement("canvas"), {width: scale * width, height: scale * height})
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height)
  Object.assign(document.createElement("a"), {href: canvas.toDataURL(), download: "advisory.png"}).click()
}

document.getElementById("actions").hidden = false
