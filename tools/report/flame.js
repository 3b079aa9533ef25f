// The flame graph of fault sites, with callers on top. Clicking a frame zooms to it.
function drawFlameGraph(container, stacks) {
  const rowHeight = 21;
  const leastShare = 0.001; // About a pixel.
  const leastNamedShare = 0.03; // About three letters.

  const newNode = (name, parent) => ({ name, parent, faults: 0, children: new Map() });
  const root = newNode("all faults", null);
  for (const { stack, faults } of stacks) {
    let node = root;
    root.faults += faults;
    for (const name of stack.split(";")) {
      if (!node.children.has(name)) node.children.set(name, newNode(name, node));
      node = node.children.get(name);
      node.faults += faults;
    }
  }

  // A name keeps its colour wherever it stands; frames with no function name are grey.
  function color(node) {
    if (!node.parent?.parent || node.name.startsWith("[")) return "hsl(218 22% 80%)";
    const hash = [...node.name].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 997, 7);
    return `hsl(${8 + (hash % 40)} 90% ${66 + (hash % 11)}%)`;
  }

  function show(focus) {
    const frames = [];
    let rows = 0;
    function add(node, depth, left, share, kind) {
      const place = `left:${left * 100}%;width:${share * 100}%;top:${depth * rowHeight}px`;
      const style = `${place};background:${color(node)}`;
      const frame = page.html("button", { class: kind, style }, node.name);
      frame.addEventListener("click", () => show(node));
      page.tooltip(frame, () => [
        page.html("b", {}, node.name),
        `about ${format.count(node.faults)} faults, ${format.percent(node.faults / root.faults)}`,
      ]);
      frames.push(frame);
      rows = Math.max(rows, depth + 1);
    }
    function addTree(node, depth, left) {
      const share = node.faults / focus.faults;
      add(node, depth, left, share, share < leastNamedShare ? "frame narrow" : "frame");
      for (const child of [...node.children.values()].sort((a, b) => b.faults - a.faults)) {
        if (child.faults / focus.faults >= leastShare) addTree(child, depth + 1, left);
        left += child.faults / focus.faults;
      }
    }
    const callers = [];
    for (let node = focus.parent; node; node = node.parent) callers.unshift(node);
    callers.forEach((node, depth) => add(node, depth, 0, 1, "frame caller"));
    addTree(focus, callers.length, 0);
    container.style.height = `${rows * rowHeight}px`;
    container.replaceChildren(...frames);
  }
  show(root);
}
