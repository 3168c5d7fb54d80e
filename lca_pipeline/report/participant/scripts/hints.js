// Explains a column's heading on hover or keyboard focus. A `title` would show on hover alone.

function showHint(target) {
  const heading = target?.closest?.("[aria-description]");
  const hint = byId("hint");
  hint.hidden = !heading;
  if (!heading) return;
  hint.textContent = heading.getAttribute("aria-description");
  const { left, bottom } = heading.getBoundingClientRect();
  const furthest = document.documentElement.clientWidth - hint.offsetWidth - 8;
  hint.style.left = `${scrollX + Math.max(Math.min(left, furthest), 0)}px`;
  hint.style.top = `${scrollY + bottom + 4}px`;
}

function followHints() {
  addEventListener("pointerover", (event) => showHint(event.target));
  addEventListener("focusin", (event) => showHint(event.target));
  addEventListener("focusout", () => showHint(null));
  addEventListener("keydown", (event) => event.key === "Escape" && showHint(null));
}
