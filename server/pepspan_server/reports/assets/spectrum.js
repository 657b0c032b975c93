// One annotated spectrum: the peptide's ladder, the peaks and their errors.

function peaksOf({ milliSteps, perMille, ions }) {
  let milli = 0;
  const peaks = milliSteps.map((step, n) => ({ mz: (milli += step) / 1000, height: perMille[n] / 10 }));
  for (const [peak, side, site, name, error, isMain] of ions) Object.assign(peaks[peak], { side, site, name, error, isMain });
  return peaks;
}

function ladder(residues, peaks) {
  const step = Math.min(36, (FULL - 70) / residues.length);
  const at = (site) => 60 + site * step;
  const letters = residues.map(([letter, names], n) =>
    svg("g", {}, names && tip(names), label(at(n + 0.5), 43, letter, "middle", `letter ${names ? "target" : "ink"}`),
      names && svg("circle", { class: "target", cx: at(n + 0.5), cy: 21, r: 2.5 })));
  const sites = new Map(peaks.filter((peak) => peak.isMain).map((peak) => [`${peak.side} ${peak.site}`, peak]));
  const hooks = [...sites.values()].map(({ side, site }) => {
    const way = side === "suffix" ? 1 : -1;
    return [
      path(`line bold ${side}`, `M${at(site)},36v${-15 * way}l${7 * way},${-5 * way}`),
      label(at(site) + 7 * way, way > 0 ? 11 : 69, way > 0 ? residues.length - site : site, "middle", `small ${side}`),
    ];
  });
  return picture(FULL, 74, "The fragmentation sites of the peptide that have an ion", letters, hooks);
}

function peakMarks(peaks, x, y, unit) {
  const isFree = labelPlacer();
  const ranked = peaks.toSorted((a, b) => !!b.isMain - !!a.isMain || b.height - a.height);
  const strong = largest(peaks.map((peak) => peak.height)) / 4;
  const labels = ranked.map((peak) => {
    const text = peak.side ? peak.name : peak.height >= strong && peak.mz.toFixed(2);
    if (!text) return null;
    const width = 6.5 * text.length;
    const [at, summit] = [x(peak.mz), y(peak.height)];
    const beside = peaks.filter((other) => Math.abs(x(other.mz) - at) < width / 2);
    const clear = y(largest(beside.map((other) => other.height)));
    // A main ion's label is raised on a line, over neighbours that are not too tall. Others are left out.
    const feet = peak.isMain ? [...[0, 13, 26, 39].map((up) => clear - up).filter((foot) => summit - foot < 60), summit, summit - 13] : [summit].filter(() => summit - clear < 3);
    const foot = feet.find((each) => each > 15 && isFree(at - width / 2, each - 15, width, 12));
    return foot != null && [
      foot < summit && path(`line thread ${peak.side}`, `M${at},${summit - 2}V${foot - 3}`),
      label(at, foot - 5, text, "middle", `${peak.side ?? "muted"} ${peak.isMain ? "ion" : "satellite"}`),
    ];
  });
  const sticks = ranked.toReversed().map((peak) => {
    const width = peak.isMain ? 2 : 1;
    const reading = peak.side ? `: ${peak.name || "isotope"}, ${peak.error} ${unit}` : "";
    return box(peak.side ?? "pale", x(peak.mz) - width / 2, y(peak.height), width, y.from - y(peak.height), tip(`m/z ${peak.mz.toFixed(3)}${reading}`));
  });
  return [sticks, labels];
}

function peakPicture(all, [lower, upper, isPpm], [low, high]) {
  const unit = isPpm ? "ppm" : "Da";
  const peaks = all.filter((peak) => low <= peak.mz && peak.mz <= high);
  const top = Math.max(largest(peaks.map((peak) => peak.height)), 0.1);
  const [x, y, error] = [linear(low, high, 60, FULL - 16), linear(0, top, 236, 32), linear(lower, upper, 304, 256)];
  const drawing = picture(FULL, 346, "The annotated spectrum, and the errors of its fragments",
    leftAxis(y, x, "Intensity (%)", y.ticks(4)),
    leftAxis(error, x, unit, [lower, (lower + upper) / 2, upper]),
    bottomAxis(x, error.from, "m/z"),
    peakMarks(peaks, x, y, unit),
    peaks.filter((peak) => peak.isMain).map((peak) => svg("circle", { class: peak.side, cx: x(peak.mz), cy: error(peak.error), r: 2.6 })));
  drawing.classList.add("zoomable");
  return [drawing, x];
}

/** Return a zoomable spectrum. Dragging zooms, and so do the buttons, which serve the keyboard. */
function spectrumView(spectrum, peaks) {
  if (!peaks.length) return empty("This spectrum has no peaks.");
  const margin = 0.03 * (peaks.at(-1).mz - peaks[0].mz) + 1;
  const whole = [peaks[0].mz - margin, peaks.at(-1).mz + margin];
  const holder = scrolling();
  let range;

  function show(low, high) {
    const width = Math.min(Math.max(high - low, 2), whole[1] - whole[0]);
    const start = Math.min(Math.max(low, whole[0]), whole[1] - width);
    const [drawing, x] = peakPicture(peaks, spectrum.tolerance, (range = [start, start + width]));
    const place = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse()).x;
    const band = box("area target", 0, 0, 1, 0);
    let anchor = null;
    const ends = (event) => [anchor, place(event)].sort((a, b) => a - b);
    replace(holder, fill(drawing, {
      onpointerdown: (event) => { anchor = place(event); drawing.setPointerCapture(event.pointerId); },
      onpointermove: (event) => anchor != null && fill(band, { x: ends(event)[0], width: Math.abs(place(event) - anchor), height: 304 }, []),
      onpointerup: (event) => {
        if (anchor != null && Math.abs(place(event) - anchor) > 4) show(...ends(event).map(x.invert));
        anchor = null;
      },
      onpointercancel: () => show(...range),
      ondblclick: () => show(...whole),
    }, [band]));
  }

  const move = (text, name, left, right) => html("button", {
    "aria-label": name, title: name,
    onclick: () => show(range[0] + left * (range[1] - range[0]), range[1] + right * (range[1] - range[0])),
  }, text);
  show(...whole);
  return [
    html("div", { class: "bar" },
      html("span", { class: "push" }, `${spectrum.method} · ${count(peaks.length)} of ${count(spectrum.peakCount)} peaks · ${Math.round(100 * spectrum.explained)}% of the stored intensity named`),
      move("←", "Lower m/z", -0.4, -0.4), move("+", "Zoom in", 0.25, -0.25), move("−", "Zoom out", -0.5, 0.5), move("→", "Higher m/z", 0.4, 0.4),
      html("button", { onclick: () => show(...whole) }, "All")),
    holder,
  ];
}
