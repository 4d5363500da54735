// Reads each frame's page as it is laid out, and leaves what it found as the body's text.

// Boxes of neighbouring lines touch, and glyphs do not fill them.
const SLACK_PX = 2;

function textBoxes(root) {
  const page = root.ownerDocument, walker = page.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const boxes = [];
  while (walker.nextNode()) {
    const node = walker.currentNode, text = node.data.trim().slice(0, 40);
    if (!text || !node.parentElement.checkVisibility()) continue;
    const range = page.createRange();
    range.selectNode(node);
    for (const box of range.getClientRects()) {
      if (box.width) boxes.push({ text, node, box });
    }
  }
  return boxes;
}

function isClipped({ node, box }) {
  const view = node.ownerDocument.defaultView, root = node.ownerDocument.documentElement;
  for (let around = node.parentElement; around; around = around.parentElement) {
    const holds = around === root || around.matches("svg, td, th");
    if (!holds && view.getComputedStyle(around).overflowX === "visible") continue;
    const edge = around.getBoundingClientRect();
    const beyond = [edge.left - box.left, box.right - edge.right];
    if (around.matches("svg")) beyond.push(edge.top - box.top, box.bottom - edge.bottom);
    if (Math.max(...beyond) > SLACK_PX) return true;
    if (around.matches("svg")) break;
  }
  return false;
}

function faultsIn(root) {
  const boxes = textBoxes(root).sort((a, b) => a.box.top - b.box.top);
  const faults = boxes.filter(isClipped).map(({ text }) => `${text} is clipped`);
  boxes.forEach((a, index) => {
    for (let next = index + 1; boxes[next]?.box.top < a.box.bottom - SLACK_PX; next++) {
      const b = boxes[next];
      const across = Math.min(a.box.right, b.box.right) - Math.max(a.box.left, b.box.left);
      if (a.node !== b.node && across > SLACK_PX) faults.push(`${a.text} overlaps ${b.text}`);
    }
  });
  return faults;
}

// An image hides its text from scripts, so its SVG is laid out here at the same width.
function faultsInPlot(image) {
  const bytes = Uint8Array.from(atob(image.src.split(",")[1]), (c) => c.charCodeAt(0));
  if (!bytes.length) return [];
  const parsed = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
  const svg = document.body.appendChild(parsed.documentElement);
  Object.assign(svg.style, { width: `${image.width}px`, height: `${image.height}px` });
  const faults = faultsIn(svg);
  svg.remove();
  return faults;
}

function asPrinted(page) {
  for (const rule of page.styleSheets[0].cssRules) {
    if (rule.media) rule.media.mediaText = rule.media.mediaText === "print" ? "all" : "not all";
  }
  page.body.style.margin = 0;
  page.documentElement.style.overflowY = "hidden";
}

onload = () => {
  const seen = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = (query) => [...page.querySelectorAll(query)];
    if (frame.name.endsWith("print")) asPrinted(page);
    seen[frame.name] = {
      heading: page.querySelector("h1").innerText,
      text: page.body.innerText,
      cells: all("td").map((cell) => cell.textContent),
      caveats: all(".box, li").map((caveat) => caveat.innerText),
      images: all("img").map((image) => [image.src.slice(0, 11), image.naturalWidth]),
      plots: all("img").map((image) => image.getBoundingClientRect()),
      links: [...page.links].map((link) => link.href),
      active: all("script, link, iframe, object, [onload], [onerror]").length,
      table_ends: page.querySelector("table").getBoundingClientRect().bottom,
      overflow: Math.max(...all(".scroll").map((box) => box.scrollWidth - box.clientWidth), 0)
        + page.documentElement.scrollWidth - page.documentElement.clientWidth,
    };
    for (const folded of all("details")) folded.open = true;
    seen[frame.name].faults = [...faultsIn(page.body), ...all("img").flatMap(faultsInPlot)];
  }
  document.body.textContent = JSON.stringify(seen);
};
