// Adds the frames to an outline, as Flame::outline describes them and Flame::draw would draw them.
function drawFrames(svg) {
  const { unit, top, row } = svg.dataset;
  const functions = svg.dataset.functions.split("\n").map((line) => line.split(" "));
  const numbers = svg.dataset.frames.split(" ").map(Number);
  const total = numbers[3];
  const make = (tag, attributes, ...children) => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const name in attributes) element.setAttribute(name, attributes[name]);
    element.append(...children);
    return element;
  };
  const digits = new Intl.NumberFormat("en");
  for (let at = 0; at + 4 <= numbers.length; at += 4) {
    const [index, depth, start, weight] = numbers.slice(at, at + 4);
    const [layer, share, cut, ...words] = functions[index];
    const name = words.join(" ");
    const width = (100 * weight) / total;
    const place = { x: `${(100 * start) / total}%`, y: Number(top) + depth * row, height: row };
    svg.append(make("svg", { class: `frame ${layer}`, ...place, width: `${width}%`, "data-share": share },
      make("title", {}, `${name}: ${digits.format(weight)} ${unit}, ${width.toFixed(1)}%`),
      make("rect", { width: "100%", height: "100%" }),
      make("text", { x: 3, y: 11.5 }, make("tspan", {}, name.slice(0, cut)), name.slice(cut))));
  }
  return svg;
}

for (const viewer of document.querySelectorAll(".viewer")) {
  const form = viewer.querySelector("form");
  const panes = Array.from(viewer.querySelectorAll(".pane"));
  const templates = Array.from(viewer.querySelectorAll("template"));
  let flames = [];

  const search = () => {
    const pattern = form.pattern.value;
    flames.forEach((flame, side) => {
      const covered = flame.search(pattern);
      panes[side].querySelector("output").value = pattern ? `${covered.toFixed(1)}% match` : "";
    });
  };

  const show = () => {
    const offered = templates.filter(({ dataset }) =>
      dataset.workload === form.workload.value && dataset.kind === form.kind.value);
    const templateOf = (transport) => offered.find((each) => each.dataset.transport === transport);
    flames = panes.map((pane) => {
      const select = pane.querySelector("select");
      for (const option of select.options) option.disabled = !templateOf(option.value);
      const template = templateOf(select.value) ?? offered[0];
      select.value = template.dataset.transport;
      const svg = drawFrames(document.importNode(template.content.firstChild, true));
      pane.querySelector(".note").textContent = template.dataset.note;
      pane.querySelector(".graph").replaceChildren(svg);
      return new Flame(svg);
    });
    if (form.differential.checked) {
      flames[0].compareWith(flames[1]);
      flames[1].compareWith(flames[0]);
    }
    search();
  };

  viewer.addEventListener("input", (event) => (event.target === form.pattern ? search() : show()));
  form.addEventListener("submit", (event) => event.preventDefault());
  show();
}
