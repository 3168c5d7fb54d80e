// Beside the map: the best match in the participant's other runs, and the largest clusters.

const LISTED_MATCHES = 2;

function showMatches(review) {
  const { entry, selected } = review;
  const { matches } = entry.components[selected.number - 1];
  byId("match").hidden = !matches.length;
  if (!matches.length) return;
  const count = matches.filter((match) => match.comesBack).length;
  const where = matches.length > 1 ? ` in ${count} of ${matches.length} runs` : "";
  byId("match-title").textContent = count ? `Comes back${where}` : "Does not come back. Nearest:";
  byId("match-map").src = review.run.matchPictures[selected.number - 1];
  const line = (match) => {
    const label = labelIn(RUNS[match.run], match.number);
    const name = `${RUNS[match.run].name}, #${match.number}`;
    const link = html("button", { class: "link", title: name }, name);
    link.onclick = () => goTo(match.run, match.number);
    const differs = disagrees(entry, selected.number, match);
    const verdict = differs ? html("mark", {}, `${label}: differs`) : labelBadge(label);
    return html("li", {}, link, html("span", {}, `|r| = ${fixed(Math.abs(match.r))}`), verdict);
  };
  byId("matches").replaceChildren(...matches.slice(0, LISTED_MATCHES).map(line));
}

/** `go` is called with the place of a cluster's peak. */
function showClusters({ clusters }, go) {
  const row = ({ size, extent, structure, peak, peak_z: peakZ, position, region, coordinate_space: space, place }) => {
    const unit = structure === "volume" ? "mm³" : `mm² of the ${structure}`;
    const where = space ? ` Coordinates: ${space}.` : "";
    const title = `${fixed(extent, 0)} ${unit}; peak z = ${fixed(peakZ, 1)}.${where} ${region}`;
    const cells = [size, fixed(peak, 1), ...position.map((mm) => fixed(mm, 0))];
    const line = html("tr", { title, tabindex: 0 }, ...cells.map((text) => html("td", {}, text)));
    line.onclick = () => go(place);
    line.onkeydown = ({ key }) => key === "Enter" && go(place);
    return line;
  };
  byId("clusters").tBodies[0].replaceChildren(...clusters.map(row));
  byId("clusters").hidden = !clusters.length;
}
