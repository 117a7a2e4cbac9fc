import type { PageData, RangeName } from '../page-data.js';
import type { Chart } from './chart.js';
import { createCharts } from './charts.js';
import { byId, setText } from './dom.js';
import { showHits } from './hits.js';
import { showOverview } from './overview.js';
import { showPeers } from './peers.js';
import { showUploads } from './uploads.js';

const UPDATE_MS = 2000;
const ANSWER_LIMIT_MS = 10_000;

const main = document.querySelector('main')!;
const rangeButtons = byId('ranges').querySelectorAll('button');
let charts: Chart[] | undefined;
let lastHeard: Date | undefined;
let nextUpdate: number | undefined;
let updatesBegun = 0;

/** Kept in the address, so that a reload or a bookmark shows the same. */
const chosenRange = (): RangeName => (location.hash === '#day' ? 'day' : 'hour');

async function fetchData(): Promise<PageData | undefined> {
  try {
    const signal = AbortSignal.timeout(ANSWER_LIMIT_MS);
    const response = await fetch(`page/data.json?range=${chosenRange()}`, { signal });
    return response.ok ? ((await response.json()) as PageData) : undefined;
  } catch {
    return undefined;
  }
}

function show(data: PageData): void {
  lastHeard = new Date();
  main.hidden = false;
  showOverview(data);
  charts ??= createCharts(data.sharing !== null);
  for (const chart of charts) chart.show(data.timeline);
  showHits(data.outcomes);
  showPeers(data.peers);
  showUploads(data.sharing);
}

function showWhetherOffline(isOffline: boolean): void {
  const age = lastHeard ? ` These figures are from ${lastHeard.toLocaleString()}.` : '';
  setText(byId('offline'), isOffline ? `The node does not answer.${age} Still trying.` : '');
  byId('offline').hidden = !isOffline;
  main.classList.toggle('stale', isOffline);
}

async function update(): Promise<void> {
  clearTimeout(nextUpdate);
  const thisUpdate = ++updatesBegun;
  for (const button of rangeButtons) button.ariaPressed = String(button.value === chosenRange());
  const data = await fetchData();
  if (thisUpdate !== updatesBegun) return;
  // A tab that nobody looks at costs the node nothing.
  if (!document.hidden) nextUpdate = setTimeout(() => void update(), UPDATE_MS);
  showWhetherOffline(!data);
  if (data) show(data);
}

for (const button of rangeButtons) button.addEventListener('click', () => location.replace(`#${button.value}`));
addEventListener('hashchange', () => void update());
document.addEventListener('visibilitychange', () => void update());
void update();
