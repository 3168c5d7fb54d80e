// The current view as a PNG for a paper: redrawn larger, with its colour bar and no cursor.

const FIGURE = { width: 560, height: 440, footer: 44, scale: 3 }; // of each pane, before scaling

/** `parts` are the view's panes, each {draw, scene, title}. */
function drawFigure(parts, caption) {
  const { width, height, footer, scale } = FIGURE;
  const canvas = html("canvas", {
    width: scale * width * parts.length,
    height: scale * (height + footer),
  });
  const context = canvas.getContext("2d");
  context.fillRect(0, 0, canvas.width, canvas.height);
  const sheet = new Sheet(context, width, height);
  parts.forEach(({ draw, scene, title }, i) => {
    context.setTransform(scale, 0, 0, scale, i * width * scale, 0);
    draw(sheet, scene);
    if (title !== "Three planes") sheet.note(title, 10, 13, "heading");
  });
  context.setTransform(scale, 0, 0, scale, 0, height * scale);
  const { palette } = parts[0].scene;
  const bar = { x: width * parts.length - 220, y: 10, width: 190, height: 10 };
  palette.drawBar(context, bar);
  for (const share of [-1, 0, 1]) {
    const text = `${brief(share * palette.limit)}${share > 0 ? " SD" : ""}`;
    sheet.note(text, bar.x + ((share + 1) * bar.width) / 2, 31, "position");
  }
  caption.forEach((line, i) => sheet.note(line, 10, 15 + 16 * i, "heading"));
  return canvas;
}
