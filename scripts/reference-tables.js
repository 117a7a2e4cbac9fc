// Writes the manual's tables of settings, console commands and metrics from the code. With --check, only compares.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { COMMANDS } from '../dist/admin/console/command-table.js';
import { formatMetrics } from '../dist/admin/metrics.js';
import { startNode } from '../dist/index.js';
import { defaultSettings } from '../dist/settings/declarations.js';
import { declarationOf, keyOf, SETTING_NAMES } from '../dist/settings/names.js';
import { formatSetting } from '../dist/settings/values.js';

const code = (text) => `\`${text}\``;
// A bare | would end the cell, even inside backticks.
const cell = (text) => text.replaceAll('|', '\\|');
const table = (headings, rows) =>
  [headings, headings.map(() => '---'), ...rows].map((row) => `| ${row.map(cell).join(' | ')} |`).join('\n');

function settingsTable() {
  const kinds = {
    boolean: 'true, false',
    ip: 'IP',
    publicAddress: 'IP, IP:PORT or :PORT',
    hostPort: 'HOST:PORT',
    bootstrap: 'HOST:PORT or URL',
    hostName: 'host name',
  };
  const rows = SETTING_NAMES.map((name) => {
    const { kind, min, max, choices, list, live, help } = declarationOf(name);
    const range = min === undefined ? undefined : `${formatSetting(name, min)} to ${formatSetting(name, max)}`;
    const values = (range ?? choices?.join(', ') ?? kinds[kind] ?? kind) + (list ? ', repeatable' : '');
    const byDefault = formatSetting(name, defaultSettings()[name]);
    return [code(keyOf(name)), byDefault && code(byDefault), values, live ? 'yes' : '', help];
  });
  return table(['Setting', 'Default', 'Values', 'Live', 'Meaning'], rows);
}

function commandsTable() {
  const rows = COMMANDS.map(({ usage, group, help }) => [code(usage), group === 'change' ? 'yes' : '', help]);
  return table(['Command', 'Needs login', 'Job'], rows);
}

/** Read off a real node. It shares an empty folder and has a DHT with no contact, so that all metrics appear. */
async function metricsTable() {
  const folder = mkdtempSync(join(tmpdir(), 'osqh-reference-'));
  const node = await startNode({ host: '127.0.0.1', port: 0, tls: false, share: [folder], dht: true });
  const text = formatMetrics(node.statistics());
  await node.stop();
  rmSync(folder, { recursive: true });
  const rows = [...text.matchAll(/^# HELP (\S+) (.*)\n.*\n(.*)/gm)].map(([, name, help, sample]) => {
    const labels = [...sample.matchAll(/(\w+)="/g)].map(([, label]) => code(label));
    return [code(name), labels.join(', '), help];
  });
  return table(['Metric', 'Labels', 'Meaning'], rows);
}

const TABLES = { 'settings.md': settingsTable(), 'console.md': commandsTable(), 'metrics.md': await metricsTable() };

for (const [page, rows] of Object.entries(TABLES)) {
  const path = join(import.meta.dirname, '../docs', page);
  const before = readFileSync(path, 'utf8');
  const [start, end] = ['<!-- Written by `npm run docs`. -->', '<!-- End of the written part. -->'];
  if (!before.includes(start) || !before.includes(end))
    throw new Error(`docs/${page} has lost the marks around its table`);
  const replaced = `${before.split(start)[0]}${start}\n\n${rows}\n\n${end}${before.split(end)[1]}`;
  const after = await format(replaced, { ...(await resolveConfig(path)), filepath: path });
  if (after === before) continue;
  if (process.argv.includes('--check')) {
    console.error(`docs/${page} is out of date: run npm run docs`);
    process.exitCode = 1;
  } else writeFileSync(path, after);
}
