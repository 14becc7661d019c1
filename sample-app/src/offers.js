const RENDER_MS = 40;

const cpuMs = () => process.cpuUsage().user / 1000;

// Stands in for a template. One render is harmless, but a newsletter brings dozens of them at once.
export function renderOffers() {
  let page = '';
  for (const deadline = cpuMs() + RENDER_MS; cpuMs() < deadline;) {
    page = '';
    for (let id = 0; id < 1000; id++) page += `<li>Offer ${id}</li>`;
  }
  return page;
}

let cached;

export function renderOffersOnce() {
  return (cached ??= renderOffers());
}
