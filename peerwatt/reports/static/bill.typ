// Lays out the elements of a bill's HTML, which pdf.py gives as a tree. Strings stay plain text.
#let (green, grey, margin) = (rgb("0b6b5d"), rgb("4d5955"), 16mm)
#let small = text.with(size: 0.86em, fill: grey)
#let elements(node) = node.children.filter(it => type(it) == dictionary)
#let panel = block.with(width: 100%, inset: 2.4mm, radius: 1.5mm, breakable: false)

#let draw(node, code) = {
  if type(node) == str { return node }
  let (tag, kind) = (node.tag, node.class.split(" ").first())
  let parts() = elements(node).map(it => draw(it, code))
  let inner() = {
    for (at, it) in node.children.enumerate() {
      if type(it) != str { draw(it, code) } else {
        if at == 0 { it = it.trim(at: start) }
        if at == node.children.len() - 1 { it = it.trim(at: end) }
        it
      }
    }
  }
  let pairs(list) = elements(list).map(row => elements(row).map(it => draw(it, code)))

  if tag == "header" {
    block(width: 100%, inset: (bottom: 2.5mm), stroke: (bottom: 1.5pt + green),
      grid(columns: (1fr, 1fr), gutter: 8mm, align: (left, right), ..parts()))
  } else if kind == "addresses" {
    // The home's is where a window envelope shows it.
    let (from, to) = parts()
    block(above: 5mm, below: 5mm,
      grid(columns: (104mm, 1fr), pad(right: 10mm, from), pad(top: 14mm, text(1.1em, to))))
  } else if kind == "holder" {
    grid(columns: elements(node).len(), column-gutter: 9mm,
      ..pairs(node).map(((label, value)) => small(label) + h(1.5mm) + value))
  } else if kind == "headlines" {
    grid(columns: (1fr, 1fr), gutter: 4mm, ..parts().map(it => panel(fill: rgb("e9f4f0"), {
      show strong: it => h(1fr) + text(1.3em, it)
      it
    })))
  } else if kind == "payment" {
    // A Swiss slip says all the rest itself.
    if code != none and code.scheme == "swiss" { return strong(parts().first()) }
    let picture = if code != none { image(bytes(code.svg), format: "svg", width: 38mm) }
    panel(stroke: 0.7pt + green, grid(columns: (1fr, auto), gutter: 3mm, parts().join(), picture))
  } else if kind == "details" {
    grid(columns: (auto, 1fr), column-gutter: 5mm, row-gutter: 0.8em, ..pairs(node).flatten())
  } else if kind == "provisional" {
    panel(stroke: 0.7pt + rgb("b45309"), inner())
  } else if kind == "boxes" {
    grid(columns: (1fr, 1fr), gutter: 8mm, ..parts())
  } else if tag == "table" {
    let cells = elements(node).map(elements).flatten().map(row => elements(row).map(cell => {
      let style = if "total" in row.class { strong } else if cell.at("scope", default: "") == "col" {
        small
      } else { text }
      table.cell(colspan: int(cell.at("colspan", default: 1)), style(draw(cell, code)))
    }))
    table(columns: (1fr, 24mm, 32mm, 26mm), align: (left, right, right, right),
      inset: (x: 0mm, y: 1.15mm), stroke: (_, _) => (bottom: 0.4pt + luma(200)), ..cells.flatten())
  } else if tag == "dl" {
    grid(columns: (1fr, auto), gutter: 0.65em, align: (left, right), ..pairs(node).flatten())
  } else if tag == "ul" { text(0.92em, list(..parts()))
  } else if tag == "h1" { block(text(1.8em, green, strong(inner())))
  } else if tag == "h2" { block(below: 0.7em, strong(inner()))
  } else if tag == "p" { block(width: 100%, if kind == "quiet" { small(inner()) } else { inner() })
  } else if tag == "br" { linebreak()
  } else if tag == "strong" { strong(inner())
  } else if tag == "small" { h(2mm) + small(inner())
  } else if tag in ("article", "section", "div") { parts().join()
  } else { inner() }
}

#set document(title: sys.inputs.title, date: none)
#set page("a4", margin: margin)
#set block(spacing: 2.8mm)
#for sheet in json(bytes(sys.inputs.sheets)) {
  let fonts = ("Liberation Sans", "Sarabun")
  let is-thai = sheet.language == "th"
  set text(9pt, font: if is-thai { fonts.rev() } else { fonts }, lang: sheet.language)
  set text(top-edge: 0.9em, bottom-edge: -0.1em) if is-thai
  set par(leading: 0.5em)
  pagebreak(weak: true)
  draw(sheet.body, sheet.code)
  if sheet.code != none and sheet.code.scheme == "swiss" {
    // The slip fills the foot of the page to its edges, or of the next where the bill is long.
    let slip = image(bytes(sheet.code.svg), format: "svg", width: 210mm, height: 106mm)
    place(bottom + left, float: true, clearance: 2mm,
      block(width: 100%, height: 106mm - margin, place(top + left, dx: -margin, slip)))
  }
}
